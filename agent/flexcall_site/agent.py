"""The running agent. Threads talk to the server and read the power, so that neither can hold up a restore."""

import json
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from flexcall_site.client import SiteClient
from flexcall_site.config import Config, Fault
from flexcall_site.connection import ApiError, Connection
from flexcall_site.control import Controller, Now
from flexcall_site.loads import CommandLoad, Load, log
from flexcall_site.slurm import SlurmLoad
from flexcall_site.state import Disk, State

_TICK_SECONDS, _PAUSE_SECONDS, _POLL_SECONDS, _LAST_WORDS_SECONDS = 0.1, 2.0, 50.0, 3.0
_RESTORES_AT_EXIT = 3


def clock() -> Now:
    # Linux's boot time goes on while the machine sleeps.
    return Now(time.time(), time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)))


def load_of(config: Config, disk: Disk) -> Load:
    return SlurmLoad(config, config.slurm, disk) if config.slurm else CommandLoad(config)


def restore_if_cut(config: Config, disk: Disk) -> None:
    if disk.state.may_be_cut:
        Controller(config, load_of(config, disk), disk, clock).restore_now()
        disk.save()
    if disk.state.may_be_cut:
        raise Fault("the load could not be restored")


class Agent:
    """The state belongs to the main thread. The others hand it work through a queue."""

    def __init__(self, config: Config, disk: Disk, *, is_dry_run: bool = False) -> None:
        self._config, self._disk, self._load = config, disk, load_of(config, disk)
        if disk.state.owner != (owner := f"{config.program}/{config.site}"):
            disk.state = State(owner, may_be_cut=disk.state.may_be_cut, touched=disk.state.touched)
        self.controller = Controller(config, self._load, disk, clock, is_dry_run=is_dry_run)
        self._work, self._context = queue.SimpleQueue[Callable[[], None]](), dict[str, Any]()
        self._unsent, self._said = list(disk.state.outbox), dict[str, str]()

    def stop(self) -> None:
        self.controller.is_stopping = True

    def run(self) -> None:
        """Return once stopped. Whatever happens, the load is restored first."""
        try:
            self._step()
            connection = Connection(self._config.url, timeout_seconds=15, patience_seconds=0)
            self._site = SiteClient(connection, self._config.program, self._config.site, self._config.token())
            self._site.revisions |= self._disk.state.revisions
            polls = (partial(self._poll, kind) for kind in self._site.revisions)
            for name, task in zip(
                ("power", "context", "outbox", *self._site.revisions),
                (self._sample, self._post_context, self._send, *polls),
                strict=True,
            ):
                threading.Thread(target=self._repeat, args=(name, task), daemon=True).start()
            while not self.controller.is_stopping:
                self._step()
        finally:
            self._finish()

    def _step(self) -> None:
        with suppress(queue.Empty):
            self._work.get(timeout=_TICK_SECONDS)()
        try:
            self.controller.step()
            self._disk.save()
        except OSError as error:  # a full disk must not keep the load down
            self._say("disk", f"cannot save the state: {error.strerror}")
        self._unsent = list(self._disk.state.outbox)

    def _finish(self) -> None:
        self.stop()
        deadline = time.monotonic() + _LAST_WORDS_SECONDS
        self._step()
        for _ in range(_RESTORES_AT_EXIT):
            if self._disk.state.may_be_cut:
                time.sleep(1)
                self.controller.restore_now()
        while self._unsent and hasattr(self, "_site") and time.monotonic() < deadline:
            self._step()
        self._step()
        if self._disk.state.may_be_cut:
            raise Fault("the load could not be restored; mend that, and run `flexcall-site restore`")

    def _say(self, subject: str, trouble: str) -> None:
        """Log a trouble once, and not at each try."""
        if self._said.get(subject, "") != trouble:
            (log.warning if trouble else log.info)("%s: %s", subject, trouble or "working again")
        self._said[subject] = trouble

    def _repeat(self, name: str, task: Callable[[], float]) -> None:
        while True:
            try:
                seconds = task()
                self._say(name, "")
            except Exception as error:  # whatever a server or a command does, the agent goes on
                seconds = _PAUSE_SECONDS
                self._say(
                    name, str(error) if isinstance(error, ApiError | Fault) else f"{type(error).__name__}: {error}"
                )
            time.sleep(seconds)

    def _sample(self) -> float:
        began, context = clock().steady, self._load.context()
        self._context = context
        self._work.put(partial(self.controller.measure, began, context["power_kw"]))
        return self._config.sample_seconds

    def _post_context(self) -> float:
        context, self._context = self._context, {}
        if not context:
            return _TICK_SECONDS
        context = {name: value for name, value in context.items() if name != "observed_at"}
        if not self.controller.is_available:
            context["available"] = False
        self._site.post_context(**context)
        return self._config.context_seconds

    def _poll(self, kind: str) -> float:
        news = (self._site.news if kind == "activations" else self._site.bookings)(_POLL_SECONDS)
        revision = self._site.revisions[kind]

        def hear() -> None:
            for each in news:
                self.controller.hear(each)
            self._disk.state.revisions[kind] = revision

        self._work.put(hear)
        return 0.0 if news else _TICK_SECONDS

    def _send(self) -> float:
        """Send the oldest message that the server will take or refuse for good. It stays on disk until then."""
        for path, body in self._unsent:
            refusal = None
            try:
                self._site.send("POST", path, body)
            except ApiError as error:
                if error.status == 409 and "has not begun" in str(error):
                    continue  # our clock is ahead of the server's
                if error.status not in (404, 409, 422):
                    raise
                refusal = str(error)
            done = threading.Event()
            self._work.put(partial(self._sent, path, body, refusal, done))
            done.wait()
            return _TICK_SECONDS
        return _PAUSE_SECONDS if self._unsent else _TICK_SECONDS

    def _sent(self, path: str, body: dict[str, Any] | None, refusal: str | None, done: threading.Event) -> None:
        outbox = self._disk.state.outbox
        outbox[:] = self._unsent = [each for each in outbox if tuple(each) != (path, body)]
        done.set()
        if refusal:
            log.error("%s%s", refusal, f"; the report was {json.dumps(body)}" if body else "")
            if path.endswith("/accept"):
                self.controller.refused(path[1:].removesuffix("/accept"))
        elif body:
            log.info("round %d is reported: %.1f kWh", body["round"], body["saved_kwh"])
