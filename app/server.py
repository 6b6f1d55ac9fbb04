"""Putting the web application together."""

import asyncio
import gc
import signal
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version
from types import FrameType
from typing import Any, get_args

from fastapi import FastAPI

from app import console, metrics
from app.api import (
    access_routes,
    docs_routes,
    health_routes,
    market_routes,
    meter_routes,
    operator_routes,
    problems,
    site_routes,
)
from app.api.access_log import AccessLog
from app.api.root_path import UnderRootPath
from app.api.services import Services
from app.api.watcher import Watcher
from app.bandit.policies import POLICIES
from app.bandit.warmup import warm_up
from app.clock import Clock, now_us
from app.logs import configure_logging
from app.openadr import routes as openadr
from app.schemas.common import Problem
from app.schemas.rounds import Status
from app.settings import Settings
from app.store.migrate import require_current
from app.timing import holding
from app.timing.reasons import ELIGIBLE, Reason

_DESCRIPTION = """Learns which data centers to ask for a load cut.

Send `Authorization: Bearer TOKEN`. Every write can be retried: a new one gets 201, the same again 200, and other
content under the same key 409. Errors are `application/problem+json`, and a refused request changes nothing."""


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add what the routes' guards and error handlers do, which FastAPI cannot see."""
        if self.openapi_schema is None:
            spec = super().openapi()
            problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
            spec["components"]["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
            spec["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            for path, operations in spec["paths"].items():
                for operation in operations.values():
                    operation["security"] = [{"token": []}] if path.startswith("/v1/") else []
        return super().openapi()


def create_app(settings: Settings, *, clock: Clock = now_us, once_warm: Callable[[], None] = lambda: None) -> FastAPI:
    """Return the application, for a database that is already migrated."""
    services = Services(settings, clock)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        require_current(services.database)
        warm_up()
        holding.warm_up()
        once_warm()
        _close_on_exit_signal(services.watcher)
        services.scheduler.start()
        yield
        await asyncio.to_thread(services.scheduler.stop)
        services.database.close()

    app = _Application(
        title="flexcall",
        version=version("flexcall"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys(problems.HANDLED, problems.respond),
    )
    app.state.services = services
    app.add_middleware(AccessLog)
    if settings.root_path:
        app.add_middleware(UnderRootPath, root_path=settings.root_path)
    metrics.start_at_zero(POLICIES, get_args(Status), (each.label for each in Reason if each not in ELIGIBLE))
    for router in (
        site_routes.router,
        operator_routes.router,
        market_routes.router,
        *meter_routes.ROUTERS,
        access_routes.router,
        docs_routes.router,
        *openadr.ROUTERS,
        health_routes.router,
    ):
        app.include_router(router)
    console.install(app)
    return app


def _close_on_exit_signal(watcher: Watcher) -> None:
    """uvicorn finishes open requests before it tells the application to stop, so long polls must hear the signal."""
    if threading.current_thread() is not threading.main_thread():
        return
    loop, handlers = (
        asyncio.get_running_loop(),
        {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)},
    )

    def on_signal(number: int, frame: FrameType | None) -> None:
        loop.call_soon_threadsafe(watcher.close)
        if callable(handler := handlers[signal.Signals(number)]):
            handler(number, frame)

    for each in handlers:
        signal.signal(each, on_signal)


def worker() -> FastAPI:
    """Build the application of one `flexcall serve` process."""
    settings = Settings()
    configure_logging(settings.log_level)
    return create_app(settings, once_warm=spare_the_collector)


def spare_the_collector() -> None:
    """The libraries' millions of objects never die. Left in, they are walked many times in each large round."""
    gc.freeze()
    gc.set_threshold(50_000)
