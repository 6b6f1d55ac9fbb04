"""Deciding when the load is cut and when it comes back. Nothing here waits for the network.

A cut ends at the earliest of: its requests' end on the wall clock, that same end on a steady clock that cannot jump,
and the site's longest cut.
"""

import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from flexcall_site import rules
from flexcall_site.client import Activation, Booking
from flexcall_site.config import Config, Fault
from flexcall_site.loads import Load, as_text, log
from flexcall_site.state import Disk, Duty

_LINGER_SECONDS = 3.0  # a round that gives no notice is opened a moment after the one before has ended
_RETRY_SECONDS = 5.0
_BASELINE_SECONDS = 60.0


class Now(NamedTuple):
    wall: float
    steady: float


@dataclass
class _Cut:
    began: Now
    offset: float
    """From the steady clock to the wall's, as they stood when it began."""
    usual_kw: float | None
    counted_to: float
    wanted_at: float
    kept_at: float


class Controller:
    def __init__(
        self, config: Config, load: Load, disk: Disk, clock: Callable[[], Now], *, is_dry_run: bool = False
    ) -> None:
        self._config, self._load, self._disk, self._clock, self._is_dry_run = config, load, disk, clock, is_dry_run
        self._state, self._samples, self._retry_at = disk.state, deque[tuple[float, float]](maxlen=64), 0.0
        self._cut: _Cut | None = None
        self._last_kw: float | None = None
        self._restored_at, self._cut_seconds, self.is_stopping = -float("inf"), 0.0, False
        if self._state.may_be_cut:  # what a crash interrupted is not taken up again
            self._end_duties(self._clock().wall)

    @property
    def is_available(self) -> bool:
        return not (rules.is_paused(self._config) or (self._state.may_be_cut and not self._cut))

    def hear(self, news: Activation | Booking) -> None:
        path = f"bookings/{news.booking}" if isinstance(news, Booking) else f"activations/{news.round}"
        duty, duties, now = (
            Duty(news.starts_at.timestamp(), news.ends_at.timestamp(), news.expected_kw),
            self._state.duties,
            self._clock(),
        )
        if news.status not in ("requested", "accepted"):
            if duties.pop(path, None):
                log.info("%s is %s", path, news.status)
                for each in duties.values() if isinstance(news, Booking) else ():
                    each.is_over |= duty.starts <= each.starts < duty.ends
                if self._cut:
                    self._cut.wanted_at = -float("inf")
        elif path not in duties and duty.ends > now.wall:
            why = self._objection(path, duty, news, now)
            log.info(
                "%s: %.0f kW from %s to %s: %s",
                path,
                duty.kw,
                as_text(duty.starts),
                as_text(duty.ends),
                f"declined, as {why}" if why else "accepted",
            )
            self._state.outbox.append((f"/{path}/{'decline' if why else 'accept'}", None))
            if not why:
                duties[path] = duty

    def _objection(self, path: str, duty: Duty, news: Activation | Booking, now: Now) -> str | None:
        for other, booked in self._state.duties.items():
            if (
                other.startswith("bookings")
                and path.startswith("activations")
                and booked.starts <= duty.starts < booked.ends
            ):
                return "its booking was cut short" if booked.is_over else None
        why = rules.objection(self._config, self._state, duty, getattr(news, "price_per_mwh", None), now.wall)
        if not why and self._is_dry_run:
            return "this is a dry run, which would have accepted"
        return why or (None if self.is_available else "the last cut is not yet restored")

    def refused(self, path: str) -> None:
        """The server would not take our acceptance, so the request no longer stands."""
        self._state.duties.pop(path, None)

    def measure(self, steady: float, power_kw: float) -> None:
        """Take a sample that began at a time. In a cut, it stands for the time since the one before."""
        if not (cut := self._cut):
            if not self._state.may_be_cut and steady >= self._restored_at:
                self._samples.append((steady, power_kw))
        elif steady > cut.counted_to:
            self._count(cut, steady, power_kw)

    def _count(self, cut: _Cut, until: float, power_kw: float) -> None:
        first = max(cut.counted_to, until - 3 * self._config.sample_seconds - 2)  # what nobody measured is not claimed
        for duty in self._state.duties.values() if cut.usual_kw is not None else ():
            seconds = min(duty.ends, until + cut.offset) - max(duty.starts, first + cut.offset)
            duty.saved_kwh += max(0.0, seconds) * ((cut.usual_kw or 0.0) - power_kw) / 3600
        cut.counted_to, self._last_kw = until, power_kw

    def step(self) -> None:
        now, cut = self._clock(), self._cut
        # While a cut lasts, a wall clock that falls back neither prolongs it nor breaks it off.
        at = max(now.wall, now.steady + cut.offset) if cut else now.wall
        for duty in self._state.duties.values():
            duty.is_over |= duty.ends <= at
        active = [duty for duty in self._state.duties.values() if duty.starts <= at and not duty.is_over]
        if cut and active:
            cut.wanted_at = now.steady
        is_barred = self.is_stopping or rules.is_paused(self._config)
        if cut and (is_barred or self._is_too_long(cut, now)):
            self._end_duties(at)
            self._restore(now)
        elif cut and not active and now.steady - cut.wanted_at >= _LINGER_SECONDS:
            self._restore(now)
        elif cut and active and now.steady - cut.kept_at >= self._config.sample_seconds:
            cut.kept_at = now.steady
            self._try(lambda: self._load.keep_cut(max(duty.kw for duty in active)), at)
        elif not cut and self._state.may_be_cut and now.steady >= self._retry_at:
            self._restore(now)
        elif not cut and active and not is_barred and not self._state.may_be_cut:
            self._begin(active, now)
        self._report(at)

    def restore_now(self) -> None:
        self._restore(self._clock())

    def _is_too_long(self, cut: _Cut, now: Now) -> bool:
        return self._cut_seconds + now.steady - cut.began.steady > 60 * self._config.rules.longest_cut_minutes + 1

    def _begin(self, active: list[Duty], now: Now) -> None:
        rest_seconds, longest_seconds = (
            60 * each for each in (self._config.rules.least_rest_minutes, self._config.rules.longest_cut_minutes)
        )
        if now.steady - self._restored_at >= rest_seconds:
            self._cut_seconds = 0.0
        if self._cut_seconds >= longest_seconds:
            self._end_duties(now.wall)
            return
        ends = max(duty.ends for duty in active)
        for duty in sorted(self._state.duties.values(), key=lambda duty: duty.starts):
            ends = max(ends, duty.ends) if duty.starts <= ends + 1 and not duty.is_over else ends
        recent = [kw for steady, kw in self._samples if steady >= now.steady - _BASELINE_SECONDS] or [
            kw for _, kw in self._samples
        ][-1:]
        if not recent and now.wall < min(duty.starts for duty in active) + 10:
            return  # the first sample is on its way, and without it nothing could be reported
        began, ended = self._state.last_cut
        self._state.last_cut = (began if 0 <= now.wall - ended < rest_seconds else now.wall, now.wall)
        self._state.may_be_cut = True
        self._disk.save()  # if this fails, nothing is cut
        usual_kw, kw = statistics.median(recent[-3:]) if recent else None, max(duty.kw for duty in active)
        self._cut = cut = _Cut(now, now.wall - now.steady, usual_kw, now.steady, now.steady, now.steady)
        self._last_kw = None
        deadline = now.steady + min(ends - now.wall, longest_seconds - self._cut_seconds)
        log.info("cutting %.0f kW until %s", kw, as_text(ends))
        starts = min(duty.starts for duty in active)
        self._try(
            lambda: self._load.cut(kw, starts, ends, lambda: self.is_stopping or self._clock().steady > deadline),
            now.wall,
        )
        cut.counted_to = self._clock().steady

    def _try(self, cutting: Callable[[], None], at: float) -> None:
        try:
            cutting()
        except (Fault, OSError) as fault:
            log.error("the cut failed: %s", fault)
            self._end_duties(at)
            self._last_kw = None
            self._restore(self._clock())

    def _end_duties(self, at: float) -> None:
        for path, duty in self._state.duties.items():
            if duty.starts <= at < duty.ends and not duty.is_over:
                duty.is_over = True
                if path.startswith("bookings"):  # so that others can be booked for the rest
                    self._state.outbox.append((f"/{path}/decline", None))

    def _restore(self, now: Now) -> None:
        if cut := self._cut:
            if self._last_kw is not None and now.steady - cut.counted_to < 2 * self._config.sample_seconds:
                self._count(cut, now.steady, self._last_kw)
            self._cut, self._cut_seconds = None, self._cut_seconds + now.steady - cut.began.steady
            self._state.last_cut = (self._state.last_cut[0], now.wall)
        try:
            self._load.restore()
        except (Fault, OSError) as fault:
            log.error("the load is not restored, and this will be tried again: %s", fault)
            self._retry_at = self._clock().steady + _RETRY_SECONDS
            return
        log.info("the load is restored")
        self._state.may_be_cut, self._restored_at = False, self._clock().steady

    def _report(self, at: float) -> None:
        for path, duty in list(self._state.duties.items()):
            is_counted = not self._cut or self._cut.counted_to + self._cut.offset >= duty.ends or at > duty.ends + 60
            if path.startswith("bookings") and duty.ends <= at:
                del self._state.duties[path]
            elif path.startswith("activations") and duty.is_over and duty.starts <= at and is_counted:
                del self._state.duties[path]
                self._state.outbox.append(
                    ("/reports", {"round": int(path.partition("/")[2]), "saved_kwh": round(duty.saved_kwh, 6)})
                )
