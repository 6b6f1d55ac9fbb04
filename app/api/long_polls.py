"""Holding a site's request until there is something to list."""

import time
from collections.abc import Callable

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app.api.services import services_of
from app.dispatch.activations.polling import Inbox
from app.schemas.common import Item, Page


async def long_poll(request: Request, wait_seconds: float, read: Callable[[int | None], Inbox[Item]]) -> Page[Item]:
    """``read`` is given the revision of its last empty answer."""
    deadline, watcher = time.monotonic() + wait_seconds, services_of(request).watcher
    found = await run_in_threadpool(read, None)
    while not found.page.items and (seconds := deadline - time.monotonic()) > 0:
        # Reading marks a cancellation as announced, which must not happen for a client that has gone.
        if not await watcher.wait(found, seconds) or await request.is_disconnected():
            break
        found = await run_in_threadpool(read, found.revision)
    return found.page
