"""Every error as ``application/problem+json`` (RFC 9457)."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from app.bandit.policies import POLICIES
from app.dispatch import Unavailable
from app.dispatch.errors import Archived, Conflict, Forbidden, Invalid, NotFound, Refusal
from app.schemas.common import FieldError, Problem

MEDIA_TYPE = "application/problem+json"
HANDLED = (Refusal, Unavailable, RequestValidationError, HTTPException)
ANY_ROUTE: dict[int | str, dict[str, Any]] = {
    status: {
        "description": HTTPStatus(status).phrase,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    for status in (400, 401, 403, 404, 409, 413, 415, 422, 429, 503)
}
"""The errors that OpenAPI lists."""
_STATUS: dict[type[Exception], int] = {Forbidden: 403, NotFound: 404, Conflict: 409, Archived: 409, Invalid: 422}
_MOST_ERRORS = 20
_log = logging.getLogger("flexcall")


def field_errors(errors: Sequence[Mapping[str, Any]]) -> list[FieldError]:
    """Name each field and its fault. The value is not repeated: it may be huge, NaN or a misplaced token."""
    found = []
    for error in errors[:_MOST_ERRORS]:
        path = list(error["loc"])
        if len(path) > 1 and path[0] in ("body", "query", "path"):
            del path[0]
        if len(path) > 1 and path[0] == "policy" and path[1] in POLICIES:
            del path[1]
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] in ("union_tag_invalid", "union_tag_not_found"):
            path, message = [*path, "name"], f"must be one of {', '.join(POLICIES)}"
        found.append(FieldError(field=_printable(".".join(map(str, path))), message=_printable(message)))
    return found


def _printable(text: str) -> str:
    return text[:300].encode(errors="replace").decode()


def describe(error: Exception) -> tuple[Problem, Mapping[str, str]]:
    """Return the problem that an error stands for, and the headers that go with it."""
    errors, headers = list[FieldError](), dict[str, str]()
    match error:
        case Refusal():
            status, detail = _STATUS[type(error)], str(error)
            errors = [FieldError(field=error.field, message=error.message)] if error.field else []
        case RequestValidationError() | ValidationError():
            status, errors = 422, field_errors(error.errors())
            detail = "; ".join(f"{each.field}: {each.message}" if each.field else each.message for each in errors)
        case HTTPException():
            status, detail, headers = error.status_code, error.detail, dict(error.headers or {})
        case Unavailable():
            _log.warning("the database is unavailable", extra={"fields": {"cause": str(error)}})
            status, detail, headers = (
                503,
                "the database is unavailable; send the same request again",
                {"Retry-After": "1"},
            )
        case MemoryError():
            status, detail, headers = 503, "the server ran out of memory for this request", {"Retry-After": "5"}
        case _:
            status, detail = 500, "an internal error, which is in the server's log"
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors), headers


async def respond(_request: Request, error: Exception) -> Response:
    problem, headers = describe(error)
    return Response(json.dumps(problem.model_dump()), problem.status, headers, MEDIA_TYPE)
