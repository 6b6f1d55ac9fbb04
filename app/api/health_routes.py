"""Liveness, readiness and metrics. They need no token, and name no program or site."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from app import metrics
from app.api import problems
from app.api.services import services_of

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def liveness() -> Health:
    """The process answers."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: problems.ANY_ROUTE[503]})
async def readiness(request: Request) -> Health:
    """The kernels are compiled, the schema is this release's, and a write has just been committed."""
    services = services_of(request)
    if services.watcher.is_closed:
        raise HTTPException(503, "the server is shutting down", {"Retry-After": "1"})
    await services.prober.submit(None)
    return Health()


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def prometheus_metrics() -> Response:
    return Response(metrics.exposition(), media_type=CONTENT_TYPE_LATEST)
