"""Who may use a route. The check is part of the route's class, so it runs before the body is read."""

import math
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute

from app.api.bodies import BoundedRequest
from app.api.rights import permits, why_not
from app.api.services import services_of
from app.dispatch.installation.access import OPERATOR, Caller
from app.dispatch.scope import ACTOR


async def recognise(request: Request) -> Caller:
    services = services_of(request)
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not (token := token.strip()):
        raise HTTPException(401, "send the header `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
    caller = OPERATOR if services.gate.is_configured_operator(token) else await services.identifier.submit(token)
    if caller is None:
        raise HTTPException(
            401, "the token is unknown, or has been replaced or revoked", {"WWW-Authenticate": "Bearer"}
        )
    return caller


async def identify(request: Request) -> Caller:
    """Recognise the caller, and count the request against a site's rate."""
    services, caller = services_of(request), await recognise(request)
    if not caller.is_operator and (seconds := services.throttle.seconds_to_wait(caller)):
        limit = f"{services.throttle.per_second:g} requests a second, in bursts of up to {services.throttle.burst:,}"
        raise HTTPException(429, f"a site may send {limit}", {"Retry-After": str(math.ceil(seconds))})
    return caller


class OperatorRoute(APIRoute):
    """Open to the operator's side alone, as far as a role allows."""

    def admits(self, caller: Caller, request: Request) -> bool:
        return permits(caller, self.name, request.path_params.get("program"))

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request = BoundedRequest(request.scope, request.receive)
            request.state.caller = await identify(request)
            if not self.admits(request.state.caller, request):
                # The same words whether or not the program or the site exists.
                raise HTTPException(403, why_not(request.state.caller))
            ACTOR.set(request.state.caller.who)
            if self.body_field is not None and await request.body():
                media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
                if media_type != "application/json" and not media_type.endswith("+json"):
                    raise HTTPException(415, "send the header `Content-Type: application/json`")
                await request.json()  # here, since FastAPI would hide the reason for a refusal
            return await handle(request)

        return guarded


class SiteRoute(OperatorRoute):
    """Open to the operator, and to the site that the path names."""

    def admits(self, caller: Caller, request: Request) -> bool:
        return super().admits(caller, request) or caller == Caller(
            request.path_params["program"], request.path_params["site"]
        )


class FleetRoute(OperatorRoute):
    """Open to the operator, and to any site of the program. The route must show a site only its own part."""

    def admits(self, caller: Caller, request: Request) -> bool:
        return (
            super().admits(caller, request) if caller.is_operator else caller.program == request.path_params["program"]
        )
