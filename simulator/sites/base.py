"""What replays and experiments need of any model of a fleet."""

from dataclasses import dataclass
from typing import Protocol

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.bandit.moves import MoveTable
from app.bandit.states import StateSpace


@dataclass(frozen=True)
class Outcome:
    """One round, by site. Sites that were not called have zeros in the first three."""

    saved_kwh: FloatArray
    reported_kwh: FloatArray
    delay_cost: FloatArray
    net_kwh: FloatArray
    """How much less the site drew than if it had never been called. A rebound is negative."""


@dataclass(frozen=True)
class Leftovers:
    """What a run still owes when it ends."""

    owed_kwh: FloatArray
    missed_deadlines: int


class Run(Protocol):
    """A fleet in motion. Its random draws do not depend on who is called."""

    def look(self) -> tuple[IntArray, FloatArray]:
        """Return the states and features that the sites report this round."""

    def oracle_scores(self, price_per_mwh: FloatArray) -> FloatArray:
        """Return the scores of an oracle that knows the sites from inside."""

    def step(self, called: BoolArray) -> Outcome:
        """Play out the round."""

    def finish(self) -> Leftovers: ...


class Fleet(Protocol):
    @property
    def space(self) -> StateSpace: ...

    @property
    def interval_hours(self) -> float: ...

    @property
    def discount(self) -> float: ...

    @property
    def capacity_kw(self) -> FloatArray: ...

    @property
    def priors(self) -> MoveTable:
        """The transition priors that the sites would upload."""

    def start(self, seed: int) -> Run: ...
