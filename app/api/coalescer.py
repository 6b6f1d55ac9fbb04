"""Serving concurrent small requests with one trip to the database."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from app.dispatch import Unavailable

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_AT_ONCE = 500


class Coalescer(Generic[Item, Result]):
    """Runs ``handle`` in a thread on all the items that arrived while its last run was under way.

    A lone item waits for nothing. Under load, many share one transaction, and each is answered after its commit.
    """

    def __init__(self, handle: Callable[[Sequence[Item]], Sequence[Result]]) -> None:
        self._handle = handle
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._running: asyncio.Task[None] | None = None

    async def submit(self, item: Item) -> Result:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, future))
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._drain())
        return await future

    async def _drain(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_MOST_AT_ONCE], self._waiting[_MOST_AT_ONCE:]
            try:
                results = await asyncio.to_thread(self._handle, [item for item, _ in batch])
            except Exception as error:
                if isinstance(error, Unavailable):  # those behind have waited for the same fault
                    batch, self._waiting = batch + self._waiting, []
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
            else:
                for (_, future), result in zip(batch, results, strict=True):
                    if not future.done():
                        future.set_result(result)
