"""Counts and logs every request, and turns an unforeseen error into a problem answer."""

import logging
import time

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import metrics
from app.api import problems

_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_log = logging.getLogger("flexcall")


class AccessLog:
    """Logs the route's pattern, never the path or the query as sent, in which a client may have put a token."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), 0

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting_status)
        except Exception as error:
            _log.exception("a request failed")
            if status:
                raise
            await (await problems.respond(Request(scope), error))(scope, receive, noting_status)

        seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        metrics.REQUESTS.labels(method, route, status).inc()
        metrics.REQUEST_SECONDS.labels(route).observe(seconds)
        names = scope.get("path_params", {}) if status < 300 else {}  # they are real ids only if the request succeeded
        fields = {"method": method, "route": route, **names, "status": status, "duration_ms": round(1000 * seconds, 1)}
        _log.info("request", extra={"fields": fields})
