"""One call against one site's meter."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from app import spans
from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.clock import HOUR_US, MINUTE_US, from_us
from app.metering.baselines import METHODS
from app.metering.history import STEP_US, STEPS_BEFORE, Calendar, Estimate, History, Lacking

CALL = np.dtype([(name, "i8") for name in ("told_us", "starts_us", "ends_us")])
LONGEST_CALL_US = 24 * HOUR_US
_MOST_WARNING_US = 6 * HOUR_US  # or daily calls, told a day ahead, would leave no history at all
_WHOLE = 0.999
_calendar = lru_cache(maxsize=256)(Calendar)


@dataclass(frozen=True)
class Rule:
    method: str
    rebound_minutes: float = 120
    charge_rebound: bool = False
    firm_kw: float | None = None

    @property
    def rebound_us(self) -> int:
        return round(self.rebound_minutes * MINUTE_US)


@dataclass(frozen=True)
class Comparison:
    """Baseline and meter, for each stretch between ``edges_us``.

    The first ``rounds`` are the call's, the rest rebound.
    """

    edges_us: IntArray
    rounds: int
    baseline_kwh: FloatArray
    metered_kwh: FloatArray
    """NaN where the meter gave nothing, or zero."""
    estimate: Estimate

    @property
    def verified_kwh(self) -> FloatArray:
        return (self.baseline_kwh - self.metered_kwh)[: self.rounds]

    @property
    def rebound_kwh(self) -> float:
        """With its sign: counting only the excess would turn noise into rebound."""
        return float((self.metered_kwh - self.baseline_kwh)[self.rounds :].sum())

    @property
    def sd_kwh(self) -> float:
        return self.estimate.sd_kw * float(self.edges_us[self.rounds] - self.edges_us[0]) / HOUR_US


@dataclass(frozen=True)
class Meter:
    readings: Records
    """The spans of one series, in kW."""
    calls: Records
    """All that the site has had, in order."""
    timezone: str

    @cached_property
    def _alive(self) -> Records:
        return self.readings[self.readings["value"] != 0]

    def _mean_kw(self, readings: Records, edges_us: IntArray) -> FloatArray:
        first, stop = (
            np.searchsorted(readings["ends_us"], edges_us[0], "right"),
            np.searchsorted(readings["starts_us"], edges_us[-1]),
        )
        series = readings["series"][0] if len(readings) else 0
        mean, share = spans.averages(readings[first:stop], series, edges_us[:-1], edges_us[1:])
        return np.where(share >= _WHOLE, mean, np.nan)

    def check(self, starts_us: int, ends_us: int) -> None:
        """Raise ``Lacking`` unless the meter was working, and fine enough, for all of this time."""
        touching = self.readings[(self.readings["ends_us"] > starts_us) & (self.readings["starts_us"] < ends_us)]
        if len(dead := touching[touching["value"] == 0]):
            raise Lacking(f"the meter reads zero from {_said(dead['starts_us'][0])}, and is taken to be dead")
        if np.isnan(self._mean_kw(touching, np.array([starts_us, ends_us]))[0]):
            reached_us = np.append(starts_us, touching["ends_us"])
            gap_us = reached_us[np.argmax(np.append(touching["starts_us"], ends_us + 1) > reached_us)]
            raise Lacking(f"there is no reading from {_said(gap_us)}")
        if max(starts_us - touching["starts_us"][0], touching["ends_us"][-1] - ends_us) >= HOUR_US:
            raise Lacking("a reading reaches an hour or more beyond it, and so cannot show the cut")

    def compare(self, rule: Rule, told_us: int, starts_us: int, rounds: int, length_us: int) -> Comparison:
        """Work out the baseline as if a call ran then. The rebound ends early if the next call starts."""
        ends_us = starts_us + rounds * length_us
        until_us = int(
            self.calls["starts_us"][self.calls["starts_us"] >= ends_us].min(initial=ends_us + rule.rebound_us)
        )
        edges_us = np.append(np.arange(starts_us, until_us, length_us), until_us)
        history = self._history(rule, told_us, starts_us, ends_us, until_us)
        try:
            estimate = METHODS[rule.method](history)
        except Lacking as lacking:
            raise Lacking(f"{rule.method}: {lacking}") from None
        steps_us = starts_us + STEP_US * np.arange(history.steps)
        each_step = spans.make(0, steps_us, steps_us + STEP_US, estimate.kw)
        hours = np.diff(edges_us) / HOUR_US
        baseline_kwh = spans.averages(each_step, 0, edges_us[:-1], edges_us[1:])[0] * hours
        return Comparison(edges_us, rounds, baseline_kwh, self._mean_kw(self._alive, edges_us) * hours, estimate)

    def _history(self, rule: Rule, told_us: int, starts_us: int, ends_us: int, until_us: int) -> History:
        edges_us, earlier = (
            starts_us + STEP_US * np.arange(-STEPS_BEFORE, 1),
            self.calls[self.calls["starts_us"] < starts_us],
        )

        def within(from_us: IntArray, to_us: IntArray) -> BoolArray:
            opened = np.searchsorted(np.sort(from_us[to_us > from_us]), edges_us[1:])
            return opened > np.searchsorted(np.sort(to_us[to_us > from_us]), edges_us[:-1], "right")

        # A reading that runs on into the call, or past a cut-off, shows something of what came after it.
        alive = self._alive[: np.searchsorted(self._alive["ends_us"], starts_us, "right")]
        cut_offs_us = {"fitted": min(told_us, starts_us - HOUR_US), "meter-before": told_us}.get(rule.method, starts_us)
        hidden_us = alive["starts_us"][alive["ends_us"] > cut_offs_us].min(initial=cut_offs_us)
        return History(
            _calendar(starts_us, self.timezone),
            self._mean_kw(alive, edges_us),
            in_call=within(earlier["starts_us"], earlier["ends_us"]),
            is_disturbed=within(earlier["starts_us"], earlier["ends_us"] + rule.rebound_us),
            was_warned=within(
                np.maximum(earlier["told_us"], earlier["starts_us"] - _MOST_WARNING_US), earlier["starts_us"]
            ),
            notice_steps=min(STEPS_BEFORE, -((int(hidden_us) - starts_us) // STEP_US)),
            call_steps=-((starts_us - ends_us) // STEP_US),
            steps=-((starts_us - until_us) // STEP_US),
            firm_kw=rule.firm_kw,
        )

    def verify(self, rule: Rule, told_us: int, starts_us: int, rounds: int, length_us: int) -> Comparison:
        """As ``compare``, but only for a call that can be paid on."""
        self.check(starts_us, starts_us + rounds * length_us)
        found = self.compare(rule, told_us, starts_us, rounds, length_us)
        if np.isnan(found.verified_kwh).any():
            raise Lacking("there are gaps in its readings")
        if rule.charge_rebound and np.isnan(found.rebound_kwh):
            raise Lacking(f"its rebound is charged, which needs readings until {_said(found.edges_us[-1])}")
        return found


def _said(at_us: int) -> str:
    return f"{from_us(int(at_us)):%Y-%m-%dT%H:%MZ}"
