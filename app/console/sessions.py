"""The guard on every console route: a session cookie, a CSRF token on forms, and errors as pages."""

import hmac
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import quote, urlsplit

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from pydantic import ValidationError

from app.api import problems
from app.api.bodies import BoundedRequest
from app.api.rights import permits, why_not
from app.api.services import services_of
from app.console.rendering import render, root_of
from app.dispatch.installation.access import digest
from app.dispatch.scope import ACTOR

SESSION_COOKIE, VISIT_COOKIE = "flexcall_session", "flexcall_visit"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self' data:; form-action 'self';"
    " frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


UPLOAD_BYTES = 16 * 1024 * 1024


def csrf_token(cookie: str) -> str:
    """Return what a form must carry. Another site can neither read the cookie nor work this out without it."""
    return digest(f"csrf:{cookie}")


def set_cookie(response: Response, request: Request, name: str, value: str, max_age: int | None = None) -> None:
    response.set_cookie(
        name,
        value,
        max_age,
        path=root_of(request) or "/",
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https",
    )


def redirect(path: str) -> Response:
    """``path`` is from the service's root. The page's guard puts any prefix before it."""
    return RedirectResponse(path, 303)


class OpenPage(APIRoute):
    """A page that needs no session. Its forms are tied to a cookie that the visitor is given first."""

    cookie_name = VISIT_COOKIE
    most_bytes, most_files = 64 * 1024, 0

    async def turn_away(self, request: Request) -> Response | None:
        return None

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request = BoundedRequest(request.scope, request.receive)
            request.most_bytes = self.most_bytes
            request.state.signed_in, request.state.csrf, request.state.form = False, "", {}
            request.state.caller = None
            try:
                if (response := await self.turn_away(request)) is None:
                    if cookie := request.cookies.get(self.cookie_name):
                        request.state.csrf = csrf_token(cookie)
                    if request.method == "POST":
                        await _read_form(request, self.most_bytes, self.most_files)
                    response = await handle(request)
            except (*problems.HANDLED, ValidationError) as error:
                problem, headers = problems.describe(error)
                response = render(request, "error.html", problem.status, problem=problem)
                response.headers.update(headers)
            response.headers.update(_HEADERS)
            if "location" in response.headers:
                response.headers["location"] = root_of(request) + response.headers["location"]
            return response

        return guarded


class SignedInPage(OpenPage):
    cookie_name = SESSION_COOKIE

    async def turn_away(self, request: Request) -> Response | None:
        if cookie := request.cookies.get(SESSION_COOKIE):
            request.state.caller = await run_in_threadpool(services_of(request).gate.caller_of, cookie)
        if caller := request.state.caller:
            request.state.signed_in, request.state.csrf = True, csrf_token(cookie or "")
            if not permits(caller, self.name, request.path_params.get("program")):
                raise HTTPException(403, why_not(caller))
            ACTOR.set(caller.who)
            return None
        wanted = request.url.path.removeprefix(root_of(request)) + (
            f"?{request.url.query}" if request.url.query else ""
        )
        return redirect(
            f"/sign-in?next={quote(wanted, safe='')}" if request.method == "GET" and wanted != "/" else "/sign-in"
        )


class UploadPage(SignedInPage):
    """Its form may hold a file or, after a preview, that file again as text."""

    most_bytes, most_files = UPLOAD_BYTES * 3 // 2, 1


async def _read_form(request: Request, most_bytes: int, most_files: int) -> None:
    await request.body()
    async with request.form(max_files=most_files, max_part_size=most_bytes) as form:
        files = [each for each in form.values() if not isinstance(each, str) and each.filename]
        request.state.files = [(each.filename, await each.read()) for each in files]
        fields = {name: value.strip() for name, value in form.items() if isinstance(value, str)}
    sent, expected = fields.pop("csrf", "").encode(errors="replace"), request.state.csrf.encode()
    if not expected or not hmac.compare_digest(sent, expected) or _is_from_elsewhere(request):
        raise HTTPException(403, "this form has expired or came from another site; go back, reload it and try again")
    request.state.form = fields


def _is_from_elsewhere(request: Request) -> bool:
    # Fetch metadata is the browser's own word, and stays right behind a proxy that rewrites Host.
    if (site := request.headers.get("sec-fetch-site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    hosts = request.headers.get("host"), request.headers.get("x-forwarded-host")
    return origin is not None and origin.partition("://")[2] not in hosts


def local_path(wanted: str) -> str:
    """Return where to go after signing in, which is never another site."""
    is_local = (
        wanted.startswith("/programs/") and wanted.isascii() and wanted.isprintable() and not urlsplit(wanted).netloc
    )
    return wanted if is_local else "/"
