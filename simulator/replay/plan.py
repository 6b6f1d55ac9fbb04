"""What a replay will play: its sites, their habits, and the intervals of a price file."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from app.bandit.arrays import BoolArray, IntArray
from app.bandit.policies import DEFAULT_POLICY, Policy
from app.clock import MINUTE_US, SECOND_US
from app.files.errors import InputError
from app.files.meters.series import Readings
from app.files.prices.series import Prices
from app.metering.verifying import Rule
from app.schemas.meters import BaselineRule
from app.schemas.sites import Limits
from simulator.jobs import Jobs
from simulator.metering import Metering
from simulator.play import Game
from simulator.play_on_terms import Market
from simulator.sites.building import SiteModel, build_fleet, describe_assumptions
from simulator.sites.cyclic import TRAINING_AND_INFERENCE
from simulator.sites.metered import ASSUMPTIONS, MeteredFleet, metered_fleet, synthetic_load
from simulator.sites.queue import SiteDesign
from simulator.terms import Terms, Whims


class StateKind(StrEnum):
    QUEUE = "queue"
    PRODUCT = "product"
    BINS = "bins"


@dataclass(frozen=True)
class Habits:
    """How far the fake sites fall short of perfect. Rates are chances in each round."""

    limits: Limits | None = None
    limited_share: float = 1.0
    decline_rate: float = 0.0
    silent_rate: float = 0.0
    """Of falling silent just after posting context: no answer, no cut, no report, and no context for a while."""
    silent_rounds: int = 4
    late_rate: float = 0.0
    late_rounds: int = 6
    misreport_rate: float = 0.0
    reward_noise: float = 0.0


@dataclass(frozen=True)
class Promise:
    """An event, in rounds of the replay."""

    booked_in: int
    rounds: range
    target_kw: float


@dataclass(frozen=True)
class Plan:
    program: str
    jobs: Jobs
    prices: Prices
    days: int | None = None
    sites: int = 8
    budget: int = 3
    target_kw: float | None = None
    call_above_per_mwh: float = -np.inf
    policy: Policy = DEFAULT_POLICY
    states: StateKind = StateKind.QUEUE
    site_model: SiteModel = SiteModel.CYCLIC
    design: SiteDesign = field(default_factory=SiteDesign)
    habits: Habits = field(default_factory=Habits)
    seed: int = 0
    hold_back: bool = False
    day_ahead: Prices | None = None
    event: Promise | None = None
    load: Readings | None = None
    """Of the metered model. The default is synthetic."""
    liars: int = 0
    baseline: BaselineRule | None = None

    @cached_property
    def columns(self) -> IntArray:
        return self.prices.columns_for(self.sites)

    @property
    def zones(self) -> list[str]:
        return [self.prices.locations[column] for column in self.columns]

    @property
    def site_ids(self) -> list[str]:
        return [f"dc-{number:0{len(str(self.sites))}}" for number in range(1, self.sites + 1)]

    @cached_property
    def intervals(self) -> IntArray:
        """The intervals to play: those of the chosen days in which every site has a price."""
        if not len(playable := self.prices.complete(self.prices.first_days(self.days), self.columns)):
            raise InputError(
                f"{self.prices.source}: no interval has a price for all of {', '.join(sorted(set(self.zones)))}"
            )
        return playable

    @cached_property
    def game(self) -> Game:
        fleet = (
            self._metered_fleet()
            if self.site_model is SiteModel.METERED
            else build_fleet(
                self.jobs,
                self.sites,
                self.design,
                self.prices.interval_minutes / 60,
                self.seed,
                model=self.site_model,
                with_types=self.states is StateKind.PRODUCT,
                misreport_rate=self.habits.misreport_rate,
                reward_noise=self.habits.reward_noise,
            )
        )
        prices = self.prices.per_mwh[np.ix_(self.intervals, self.columns)]
        return Game(fleet, prices, self.budget, self.seed, self.call_above_per_mwh)

    def _metered_fleet(self) -> MeteredFleet:
        load, hours = self.load.spans if self.load else synthetic_load(self.seed), self.prices.interval_minutes / 60
        return metered_fleet(
            load, self.sites, len(self.intervals), hours, self.seed, self.liars, self.design.delay_cost_per_mwh
        )

    def metering(self) -> Metering | None:
        """Return what verifies one player's calls in memory."""
        if not (self.baseline and isinstance(fleet := self.game.fleet, MeteredFleet)):
            return None
        length_us = self.prices.interval_minutes * MINUTE_US
        return Metering(fleet, Rule(**self.baseline.model_dump()), self.starts_us, length_us, self.prices.timezone)

    @property
    def contracts(self) -> list[Limits | None]:
        limited = round(self.habits.limited_share * self.sites)
        return [self.habits.limits if at < limited else None for at in range(self.sites)]

    @cached_property
    def starts_us(self) -> IntArray:
        return self.prices.first_start_s * SECOND_US + self.intervals * self.prices.interval_minutes * MINUTE_US

    @cached_property
    def whims(self) -> Whims:
        habits, shape = self.habits, (len(self.intervals), 3, self.sites)
        rates = np.array([[habits.silent_rate], [habits.decline_rate], [habits.late_rate]])
        falls_silent, declines, is_late = np.moveaxis(
            np.random.default_rng([self.seed, 0x4AB1]).random(shape) < rates, 1, 0
        )
        (posts, is_silent), silent_until = np.zeros((2, *declines.shape), bool), np.zeros(self.sites, int)
        for t in range(len(posts)):
            posts[t] = silent_until <= t
            silent_until[posts[t] & falls_silent[t]] = t + 1 + habits.silent_rounds
            is_silent[t] = silent_until > t
        return Whims(declines, is_silent, posts, habits.late_rounds * is_late)

    def terms(self, booked: BoolArray) -> Terms:
        length_us = self.prices.interval_minutes * MINUTE_US
        return Terms(
            self.starts_us, length_us, self.prices.timezone, self.contracts, self.whims, booked, self.target_kw
        )

    @property
    def stores_prices(self) -> bool:
        """Whether prices are posted as a market publishes them. Otherwise each round names its own."""
        return self.hold_back or self.day_ahead is not None

    @cached_property
    def market(self) -> Market:
        return Market.of(self.prices, self.day_ahead, self.zones)

    def program_settings(self) -> dict[str, Any]:
        if self.states is StateKind.BINS and self.policy.uses_priors:
            raise InputError("a graph prior is over queue positions, so it cannot be used with --states bins")
        if self.site_model is SiteModel.METERED and self.states is StateKind.PRODUCT:
            raise InputError("the metered site model has no operation types")
        if self.site_model is not SiteModel.METERED and (self.baseline or self.liars or self.load):
            raise InputError("--baseline, --meter and --liars need --site-model metered")
        positions = self.game.fleet.space.positions
        states: dict[str, Any] = {} if self.states is StateKind.BINS else {"queue_positions": positions}
        if self.states is StateKind.PRODUCT:
            states["operation_types"] = [kind.name for kind in TRAINING_AND_INFERENCE]
        return {
            "policy": self.policy.model_dump(),
            "states": states,
            "interval_minutes": self.prices.interval_minutes,
            "discount": self.game.fleet.discount,
            "timezone": self.prices.timezone,
            "seed": self.seed,
            **({"hold_back": True} if self.hold_back else {}),
            **({"baseline": self.baseline.model_dump()} if self.baseline else {}),
        }

    def notes(self) -> list[str]:
        first, last, chosen = self.intervals[0], self.intervals[-1], self.prices.first_days(self.days)
        notes = [
            f"{len(self.intervals):,} rounds of {self.prices.interval_minutes} minutes on {self.prices.source}, from"
            f" {self.prices.local(first):%Y-%m-%d %H:%M} to"
            f" {self.prices.local(last):%Y-%m-%d %H:%M} in {self.prices.timezone}.",
            *(
                [
                    f"Sites are fake, on stretches of {self.load.source if self.load else 'a synthetic load'}."
                    f" {self.liars} of them {'lies' if self.liars == 1 else 'lie'}.",
                    ASSUMPTIONS,
                ]
                if self.site_model is SiteModel.METERED
                else describe_assumptions(self.jobs, self.design, self.site_model)
            ),
        ]
        if (
            self.days
            and (held := (self.prices.local(chosen[-1]).date() - self.prices.local(0).date()).days + 1) < self.days
        ):
            notes.append(f"The prices cover only {held} of the {self.days} days that were asked for.")
        if len(missing := np.setdiff1d(chosen, self.intervals)):
            notes.append(
                f"The prices have a gap: {len(missing):,} intervals get no round, the first at"
                f" {self.prices.local(missing[0]):%Y-%m-%d %H:%M}. Nothing was filled in."
            )
        return notes
