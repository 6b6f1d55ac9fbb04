"""Holding a site's request until there is something to list."""

import math
import time
from collections.abc import Callable

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app.api.guard import recognise
from app.api.services import services_of
from app.dispatch.activations.polling import Inbox
from app.dispatch.installation.access import OPERATOR
from app.schemas.common import Item, Page

_RECHECK_SECONDS = 0.5


async def long_poll(request: Request, wait_seconds: float, read: Callable[[int | None], Inbox[Item]]) -> Page[Item]:
    """``read`` is given the revision of its last empty answer."""
    deadline, watcher = time.monotonic() + wait_seconds, services_of(request).watcher
    found = await run_in_threadpool(read, None)
    caller = request.state.caller
    patience = _RECHECK_SECONDS if caller.is_operator and caller is not OPERATOR else math.inf
    while not found.page.items and (seconds := deadline - time.monotonic()) > 0:
        has_news = await watcher.wait(found, min(seconds, patience))
        # Reading marks a cancellation as announced, which must not happen for a client that has gone.
        if watcher.is_closed or await request.is_disconnected() or (not has_news and seconds <= patience):
            break
        await recognise(request)  # its token may have been revoked meanwhile
        if has_news:
            found = await run_in_threadpool(read, found.revision)
    return found.page
