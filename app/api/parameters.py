"""What routes ask FastAPI for, and how they answer a write."""

from typing import Annotated, Any, TypeVar

from fastapi import Depends, Path, Query, Request, Response
from pydantic import BaseModel

from app.api.services import services_of
from app.dispatch import Database
from app.dispatch.scope import Written
from app.schemas import bounds
from app.schemas.common import ID_PATTERN, PageQuery

T = TypeVar("T")


async def _database(request: Request) -> Database:  # async, so that FastAPI spends no thread on it
    return services_of(request).database


Store = Annotated[Database, Depends(_database)]
ProgramId = Annotated[str, Path(pattern=ID_PATTERN, examples=["summer-peak"])]
SiteId = Annotated[str, Path(pattern=ID_PATTERN, examples=["abilene"])]
EventId = Annotated[str, Path(pattern=ID_PATTERN, examples=["peak-0702"])]
StatementId = Annotated[str, Path(pattern=ID_PATTERN, examples=["2026-07"])]
TokenName = Annotated[str, Path(pattern=ID_PATTERN, examples=["night-shift"])]
RoundNumber = Annotated[int, Path(ge=1, le=bounds.ROUND_NUMBER, examples=[1])]
Paging = Annotated[PageQuery, Query()]


def retryable(answer: type[BaseModel]) -> dict[str, Any]:
    """Return the options of a route whose repeat gets 200 in place of 201."""
    return {"status_code": 201, "responses": {200: {"model": answer, "description": "A repeat of an earlier write"}}}


def answer(response: Response, written: Written[T]) -> T:
    response.status_code = 201 if written.is_new else 200
    return written.answer
