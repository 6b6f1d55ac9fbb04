"""Reading a request's body within limits that are checked before any costly work."""

import json
from typing import Any

import numpy as np
from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from app.dispatch.errors import Invalid
from app.schemas import bounds

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))


class BoundedRequest(Request):
    """A request whose body is read once, within ``most_bytes``."""

    most_bytes = bounds.BODY_BYTES

    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            too_large = HTTPException(413, f"the body is larger than the limit of {self.most_bytes:,} bytes")
            if int(self.headers.get("content-length", 0)) > self.most_bytes:
                raise too_large
            received = bytearray()
            try:
                async for chunk in self.stream():
                    received += chunk
                    if len(received) > self.most_bytes:
                        raise too_large
            except ClientDisconnect:
                raise HTTPException(400, "the connection closed before the body ended") from None
            self._body = bytes(received)
        return self._body

    async def json(self) -> Any:
        if not hasattr(self, "_json"):
            self._json = parse_json(await self.body())
        return self._json


def parse_json(body: bytes) -> Any:
    _check_shape(body)
    try:
        return json.loads(body.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise Invalid(f"is not UTF-8 at byte {error.start}", "body") from None
    except json.JSONDecodeError as error:
        raise Invalid(f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}", "body") from None
    except ValueError:
        raise Invalid("holds a number with too many digits", "body") from None


def _check_shape(body: bytes) -> None:
    """Refuse JSON that is nested too deep or has too many values, without building it."""
    if len(body) < bounds.JSON_VALUES and body.count(b"[") + body.count(b"{") <= bounds.JSON_DEPTH:
        return
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    if np.count_nonzero(marks == ord(",")) > bounds.JSON_VALUES or len(marks) > 3 * bounds.JSON_VALUES:
        raise HTTPException(413, f"the body holds more than the limit of {bounds.JSON_VALUES:,} values")
    step = ((marks == ord("[")) | (marks == ord("{"))).astype(np.int32) - ((marks == ord("]")) | (marks == ord("}")))
    if np.cumsum(step).max(initial=0) > bounds.JSON_DEPTH:
        raise Invalid(f"is nested deeper than the limit of {bounds.JSON_DEPTH} levels", "body")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen = set()
        for name, _ in pairs:
            if name in seen:
                raise Invalid(f"has the field {name[:64]!a} twice", "body")
            seen.add(name)
    if len(members) > bounds.BATCH:  # each unknown field would cost a validation error
        raise Invalid(f"has an object with more than the limit of {bounds.BATCH:,} fields", "body")
    return members
