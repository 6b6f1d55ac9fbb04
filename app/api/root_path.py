"""Serving under a proxy's prefix, such as /flexcall."""

from starlette.types import ASGIApp, Receive, Scope, Send


class UnderRootPath:
    """Some proxies strip the prefix and some pass it on, and a health check goes round them. All three work."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root_path = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope["root_path"] = self._root_path
            if not f"{scope['path']}/".startswith(f"{self._root_path}/"):
                scope["path"] = self._root_path + scope["path"]
            elif scope["path"] == self._root_path:
                scope["path"] += "/"
        await self._app(scope, receive, send)
