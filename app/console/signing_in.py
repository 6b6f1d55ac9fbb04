"""Signing in with a token that may read, and the stylesheet, which the sign-in page needs too."""

import secrets
from importlib.resources import files

from fastapi import APIRouter, Request, Response

from app.api.services import services_of
from app.console import sessions
from app.console.rendering import render
from app.dispatch.installation.access import SESSION_SECONDS

router = APIRouter(route_class=sessions.OpenPage)
_STYLESHEET = (files("app.console") / "static" / "console.css").read_bytes()


@router.get("/console.css")
async def stylesheet() -> Response:
    return Response(_STYLESHEET, media_type="text/css")


@router.get("/sign-in")
async def sign_in_form(request: Request, next: str = "/") -> Response:
    cookie = request.cookies.get(sessions.VISIT_COOKIE, "")
    cookie = cookie if cookie.isascii() and cookie.isalnum() else secrets.token_hex(16)
    response = render(
        request, "sign_in.html", csrf=sessions.csrf_token(cookie), form={"next": sessions.local_path(next)}
    )
    sessions.set_cookie(response, request, sessions.VISIT_COOKIE, cookie)
    return response


@router.post("/sign-in")
def sign_in(request: Request) -> Response:
    wanted = sessions.local_path(request.state.form.get("next", "/"))
    if (cookie := services_of(request).gate.sign_in(request.state.form.get("token", ""))) is None:
        return render(
            request, "sign_in.html", 401, form={"next": wanted}, errors={"token": "That is not a token that may read."}
        )
    response = sessions.redirect(wanted)
    sessions.set_cookie(response, request, sessions.SESSION_COOKIE, cookie, SESSION_SECONDS)
    return response
