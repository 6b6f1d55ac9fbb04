"""What rounds have taught about each site: where it was, how it moved, and how it answered requests."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, ratio
from app.bandit.moves import MoveTable
from app.bandit.states import FEATURES, UNSEEN

RECENT_ROUNDS = 5
MOST_ROUNDS_BACK = 288
"""How far a state is rolled forward. An older context is taken to be this old."""
MISREPORT_RATES = np.array([0.0, 0.04, 0.1, 0.2, 0.3, 0.45])
"""The chances of a wrongly reported state for which evidence is kept."""

SIGHTINGS_SUMMARY = np.dtype(
    [
        ("clock", "<f8"),
        ("transitions", "<i8"),
        ("seen_until", "<i8"),
        ("last_called", "<i4"),
        ("asked", "<f8"),
        ("declined", "<f8"),
        ("misreport_evidence", "<f8", len(MISREPORT_RATES)),  # log-likelihoods
        # The latest unbroken run of sightings, newest last, padded in front with UNSEEN.
        ("recent_round", "<i4", RECENT_ROUNDS),
        ("recent_state", "<i2", RECENT_ROUNDS),
        ("recent_active", "?", RECENT_ROUNDS),
        ("recent_amounts", "<f4", (3, 2)),  # of the last three contexts, as posted. Format 1 ends before this.
    ]
)
SIGHTINGS_CELL = np.dtype([("count", "<i4"), ("weight", "<f8", len(FEATURES)), ("mean", "<f8", len(FEATURES))])
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Since:
    """What lies between the sites' contexts and a round that was opened ahead. Index k is k intervals before it."""

    rounds: IntArray
    """By site: its context shows its state this many intervals before the round starts."""
    numbers: IntArray
    """By k: the round that starts then, or 0."""
    called: BoolArray
    """By k and site."""


@dataclass(frozen=True)
class Observation:
    """What one round sees of the fleet. Arrays have one row per site."""

    number: int
    starts: int
    ends: int
    """In any unit. A move is learned where a round starts as the one that last saw the site ended."""
    clock: float
    """Half-lives passed since the program began."""
    state: IntArray
    features: FloatArray
    price_per_mwh: FloatArray
    slack: int = 0
    """Times that are no further apart than this count as one."""
    since: Since | None = None
    """None if every context shows the round's own start."""
    capacity_kw: FloatArray | None = None
    """Infinite where a site has stated none."""
    is_screened: bool = True
    """Whether wild amounts are kept out of what is learned."""

    @property
    def rounds_back(self) -> IntArray:
        return np.zeros(len(self.state), np.int64) if self.since is None else self.since.rounds

    @property
    def as_of(self) -> IntArray:
        """The start of the interval whose state each site's context shows."""
        return self.starts - self.rounds_back * (self.ends - self.starts)


def flushed(values: FloatArray) -> FloatArray:
    """Return the values with negligible ones as 0, so that no ratio of two of them can overflow."""
    return np.where(np.abs(values) < _NEGLIGIBLE, 0.0, values)


@dataclass
class Sightings:
    """Sufficient statistics with a ``summary`` per site, and ``cells`` per site and state.

    Fields named ``count`` and ``transitions`` are plain tallies. Weights fade with the clock.
    """

    summary: Records
    cells: Records
    moves: MoveTable

    @classmethod
    def blank(cls, sites: int, states: int) -> Self:
        summary = np.zeros(sites, SIGHTINGS_SUMMARY)
        summary["recent_state"], summary["recent_amounts"] = UNSEEN, np.nan
        return cls(summary, np.zeros((sites, states), SIGHTINGS_CELL), MoveTable(states))

    def age(self, clock: float) -> None:
        """Let weights fade by the half-lives that have passed up to ``clock``."""
        factor = np.exp2(self.summary["clock"] - clock)
        if (factor != 1).any():
            self.summary["clock"] = clock
            self.summary["asked"] *= factor
            self.summary["declined"] *= factor
            self.summary["misreport_evidence"] *= factor[:, None]
            self.cells["weight"] = flushed(self.cells["weight"] * factor[:, None, None])
            self.moves = self.moves.scaled(factor)

    def is_news(self, observation: Observation) -> BoolArray:
        """Return whether each site is seen, in an interval that no earlier round has learned its state in."""
        overlap, length = self.summary["seen_until"] - observation.as_of, observation.ends - observation.starts
        # A sighting from further on than any lookback had a mistyped date, and must not silence the site for ever.
        is_known = (overlap > length // 2) & (overlap <= (MOST_ROUNDS_BACK + 1) * length)
        return (observation.state != UNSEEN) & ~(is_known & (observation.rounds_back > 0))

    def observe(self, observation: Observation) -> IntArray:
        """Learn a round's states and moves. Return the round that each site moved from, or 0."""
        seen = np.flatnonzero(self.is_news(observation))
        state, features = observation.state[seen], observation.features[seen]

        cells = self.cells[seen, state]
        given = ~np.isnan(features)
        cells["count"] += 1
        cells["weight"] += given
        cells["mean"] += ratio(np.where(given, flushed(features) - cells["mean"], 0.0), cells["weight"])
        self.cells[seen, state] = cells

        summary, as_of = self.summary[seen], observation.as_of[seen]
        moved = (summary["recent_state"][:, -1] != UNSEEN) & (abs(as_of - summary["seen_until"]) <= observation.slack)
        self.moves = self.moves.plus(
            seen[moved], summary["recent_active"][moved, -1], summary["recent_state"][moved, -1], state[moved]
        )
        moved_from = np.zeros(len(self.summary), np.int32)
        moved_from[seen[moved]] = summary["recent_round"][moved, -1]

        summary["transitions"] += moved
        summary["seen_until"] = as_of + observation.ends - observation.starts
        summary["recent_state"][~moved] = UNSEEN
        number, active = np.full(len(seen), observation.number), np.zeros(len(seen), bool)
        if (since := observation.since) is not None:
            number, active = since.numbers[since.rounds[seen]], since.called[since.rounds[seen], seen]
        for name, newest in (("recent_round", number), ("recent_state", state), ("recent_active", active)):
            summary[name][:, :-1] = summary[name][:, 1:]
            summary[name][:, -1] = newest
        self.summary[seen] = summary
        return moved_from

    def call(self, sites: IntArray, number: int, weight: float = 1.0) -> None:
        """Note that these sites were activated in a round, whose ``weight`` says how far it has faded."""
        self.summary["asked"][sites] += weight
        self.summary["last_called"][sites] = np.maximum(self.summary["last_called"][sites], number)
        self.summary["recent_active"][sites] |= self.summary["recent_round"][sites] == number

    def withdraw(self, sites: IntArray, number: int, weight: float, *, declined: bool) -> None:
        """Note that these sites do not act in a round after all. Only a decline counts against them."""
        if declined:
            self.summary["declined"][sites] += weight
        else:
            self.summary["asked"][sites] = np.maximum(0.0, self.summary["asked"][sites] - weight)
        self.summary["recent_active"][sites] &= self.summary["recent_round"][sites] != number

    def relabel(
        self, sites: IntArray, origins: IntArray, destinations: IntArray, weight: float, *, active: bool
    ) -> None:
        """Turn moves that were learned under the other action into moves under this one."""
        action = np.full(len(sites), active)
        self.moves = self.moves.plus(sites, ~action, origins, destinations, -weight)
        self.moves = self.moves.plus(sites, action, origins, destinations, weight)

    def typical_features(self) -> tuple[FloatArray, FloatArray]:
        """Return mean features by site, shape (n, F), and by site and state, shape (n, S, F).

        A state in which a feature was never given takes the site's mean. NaN is left where the site never gave it.
        """
        weight, mean = np.ascontiguousarray(self.cells["weight"]), np.ascontiguousarray(self.cells["mean"])
        by_site = ratio(np.einsum("nsf,nsf->nf", weight, mean), np.einsum("nsf->nf", weight), np.nan)
        return by_site, np.where(weight > 0, mean, by_site[:, None, :])

    def acceptance(self) -> FloatArray:
        """Return the chance that each site takes a request: a beta posterior, centred on the fleet's record."""
        asked, declined = self.summary["asked"], self.summary["declined"]
        say = ratio(np.minimum(asked, 10.0), asked)  # no one site outvotes the fleet
        fleet_rate = ((say * declined).sum() + 0.05) / ((say * asked).sum() + 5.0)
        return np.clip(1 - (declined + 3 * fleet_rate) / (asked + 3), 0.0, 1.0)
