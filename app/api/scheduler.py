"""What a server does unasked: it opens scheduled rounds, and verifies calls that were left."""

import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from app import metrics
from app.dispatch import Database, Unavailable
from app.dispatch.meters import verifying
from app.dispatch.schedule import running
from app.dispatch.scope import ACTOR

_PERIOD_SECONDS = 0.5
_AT_ONCE = 8
_log = logging.getLogger("flexcall")


class Scheduler:
    """Each program gets a thread while it is due, so that one which hangs or fails holds up no other."""

    def __init__(self, database: Database) -> None:
        self._database, self._running_since_us = database, database.clock()
        self._stopping, self._looking = threading.Event(), threading.Lock()
        self._pool, self._work = (
            ThreadPoolExecutor(_AT_ONCE, "schedule", ACTOR.set, ("(service)",)),
            dict[str | None, Future[None]](),
        )
        self._unsettled = set[str]()
        self._thread = threading.Thread(target=self._run, name="scheduler", daemon=True)

    def start(self) -> None:
        self._running_since_us = self._database.clock()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._pool.shutdown(cancel_futures=True)

    def catch_up(self) -> None:
        """Do at once all that is due, and wait for it."""
        for _ in range(2):  # work that was already under way may have read an earlier time
            wait(self._look())

    def _run(self) -> None:
        while not self._stopping.wait(_PERIOD_SECONDS):
            try:
                with suppress(Unavailable):
                    self._look()
            except Exception:
                _log.exception("cannot read the schedules")

    def _look(self) -> list[Future[None]]:
        with self._looking:
            self._work = {program: work for program, work in self._work.items() if not work.done()}
            for program in set(running.programs_due(self._database)) - self._work.keys():
                self._work[program] = self._pool.submit(self._advance, program)
            # A request verifies what it unsettles, so only what is still there at the next look was left behind.
            before, self._unsettled = self._unsettled, verifying.programs_unsettled(self._database)
            if None not in self._work and (left := before & self._unsettled):
                self._work[None] = self._pool.submit(self._verify, sorted(left))
            return list(self._work.values())

    def _verify(self, programs: list[str]) -> None:
        for program in programs:
            try:
                verifying.catch_up(self._database, program)
            except Exception:
                _log.exception("verifying calls failed", extra={"fields": {"program": program}})

    def _advance(self, program: str) -> None:
        try:
            running.advance(self._database, program, self._running_since_us)
        except Exception:  # it is tried again until its time has passed, and then counted as missed
            metrics.SCHEDULE_FAULTS.inc()
            _log.exception("a scheduled round failed", extra={"fields": {"program": program}})
