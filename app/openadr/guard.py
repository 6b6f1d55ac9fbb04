"""Who may use OpenADR's routes, and its way of giving errors."""

import base64
import binascii
import json
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import unquote_plus

from fastapi import HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import ValidationError

from app.api import problems
from app.api.bodies import BoundedRequest
from app.api.guard import identify
from app.api.services import services_of
from app.dispatch.errors import Invalid
from app.dispatch.scope import ACTOR

_TOKEN_SECONDS = 10 * 365 * 86400  # stock clients never ask again


class _Request(BoundedRequest):
    most_bytes = 256 * 1024  # what a VEN sends is kept


class OpenRoute(APIRoute):
    """An invalid request gets 400 here, where the rest of the API gives 422."""

    async def admit(self, request: Request) -> None:
        """Anyone may."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request = _Request(request.scope, request.receive)
            try:
                await self.admit(request)
                return await handle(request)
            except (*problems.HANDLED, ValidationError) as error:
                problem, headers = problems.describe(error)
                if problem.status == 422:
                    problem.status, problem.title = 400, "Bad Request"
                return Response(json.dumps(problem.model_dump()), problem.status, headers, problems.MEDIA_TYPE)

        return guarded


class VenRoute(OpenRoute):
    """Open to a site's token alone. No path names a site, so each can reach only its own."""

    async def admit(self, request: Request) -> None:
        request.state.caller = caller = await identify(request)
        if caller.is_operator:
            raise HTTPException(403, "OpenADR's routes are for a site's own token")
        ACTOR.set(caller.who)
        if request.method in ("POST", "PUT"):
            try:
                json.dumps(await request.json(), allow_nan=False, ensure_ascii=False).encode()
            except ValueError:
                raise Invalid("holds NaN, an infinity or broken text", "body") from None


async def grant(request: Request) -> Response:
    """The access token is the site's own token, so replacing that ends it. Scopes are ignored."""
    await request.body()
    async with request.form(max_files=0) as form:
        asked = {name: str(value) for name, value in form.items()}
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            pair = base64.b64decode(encoded).decode().partition(":")[::2]
        except (binascii.Error, ValueError):
            pair = ("", "")
        asked |= zip(("client_id", "client_secret"), map(unquote_plus, pair), strict=True)
    if asked.get("grant_type") != "client_credentials":
        error = "unsupported_grant_type" if "grant_type" in asked else "invalid_request"
        return JSONResponse({"error": error, "error_description": "send the form grant_type=client_credentials"}, 400)
    secret = asked.get("client_secret", "").strip()
    caller = await services_of(request).identifier.submit(secret)
    if caller is None or caller.is_operator or asked.get("client_id") != f"{caller.program}/{caller.site}":
        why = "client_id is PROGRAM/SITE, and client_secret is that site's token"
        return JSONResponse({"error": "invalid_client", "error_description": why}, 401, {"WWW-Authenticate": "Basic"})
    answer = {"access_token": secret, "token_type": "Bearer", "expires_in": _TOKEN_SECONDS}
    return JSONResponse(answer, headers={"Cache-Control": "no-store"})
