"""Waking long polls. One task per process watches the database, so a change made by any server is seen."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from app import metrics
from app.dispatch import Database, Unavailable
from app.dispatch.activations import polling

_PERIOD_SECONDS = 0.05


@dataclass(eq=False)
class _Waiter:
    program_pk: int
    slot: int
    revision: int
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Watcher:
    """A waiting poll holds no thread and no connection."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: set[_Waiter] = set()
        self._watching: asyncio.Task[None] | None = None
        self.is_closed = False

    async def wait(self, seen: polling.Inbox[Any], seconds: float) -> bool:
        """Wait for news for the site whose inbox this is, and return whether there is any."""
        waiter = _Waiter(seen.program_pk, seen.slot, seen.revision)
        self._waiters.add(waiter)
        if self._watching is None or self._watching.done():
            self._watching = asyncio.create_task(self._watch())
        try:
            with metrics.LONG_POLLS.track_inprogress(), suppress(TimeoutError):
                async with asyncio.timeout(0 if self.is_closed else seconds):
                    await waiter.news.wait()
        finally:
            self._waiters.discard(waiter)
        return waiter.news.is_set() and not self.is_closed

    def close(self) -> None:
        """End every wait, so that a shutdown need not sit them out."""
        self.is_closed = True
        for waiter in self._waiters:
            waiter.news.set()

    async def _watch(self) -> None:
        while self._waiters:
            waiters, oldest = list(self._waiters), dict[int, int]()
            for waiter in waiters:
                oldest[waiter.program_pk] = min(waiter.revision, oldest.get(waiter.program_pk, waiter.revision))
            with suppress(Unavailable):  # the polls go on waiting, and miss nothing
                changes = await asyncio.to_thread(polling.changes, self._database, oldest)
                for waiter in waiters:
                    revision, by_slot = changes[waiter.program_pk]
                    if by_slot.get(waiter.slot, 0) > waiter.revision:
                        waiter.news.set()
                    waiter.revision = max(waiter.revision, revision)
            await asyncio.sleep(_PERIOD_SECONDS)
