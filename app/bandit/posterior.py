"""All that is known of a fleet."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.bandit.arrays import IntArray
from app.bandit.moves import MoveTable
from app.bandit.savings import Savings
from app.bandit.sightings import Sightings
from app.bandit.states import StateSpace

_ENTRIES_PER_BATCH = 1 << 18  # bounds the dense matrices, whatever the size of the fleet


@dataclass(frozen=True)
class Arms:
    """A batch of sites, each cut down to the ``size`` states from its ``first_state``."""

    rows: IntArray
    """Positions in the list of sites that was split up."""
    sites: IntArray
    first_state: IntArray
    size: int

    @property
    def cells(self) -> tuple[IntArray, IntArray]:
        """An index that picks the arms' states, shape (m, size), out of an array by site and state."""
        return self.sites[:, None], self.first_state[:, None] + np.arange(self.size)


@dataclass
class Posterior:
    """Every policy learns these same statistics, so a change of policy loses nothing."""

    space: StateSpace
    interval_hours: float
    discount: float
    sightings: Sightings
    savings: Savings
    priors: MoveTable
    changed_in: IntArray | None = None
    """By site: the round from which its savings are learned, if it was seen to change then, or 0."""
    refines_moves: bool = True
    """False only in the replay of a journal entry whose rules had the first model of moves."""

    @classmethod
    def blank(cls, sites: int, space: StateSpace, interval_hours: float, discount: float) -> Self:
        shape = (sites, space.size)
        return cls(
            space, interval_hours, discount, Sightings.blank(*shape), Savings.blank(*shape), MoveTable(space.size)
        )

    def __len__(self) -> int:
        return len(self.sightings.summary)

    def age(self, clock: float) -> None:
        self.sightings.age(clock)
        self.savings.age(clock)

    def arms(self, sites: IntArray, states: IntArray) -> Iterator[Arms]:
        """Split sites, each in the given state, into batches of arms to solve.

        While a site keeps its operation type, its product arm falls apart into one arm per type, and only the
        present one is solved. A site that was seen to change type, or whose prior says it may, is solved whole.
        """
        space = self.space
        whole = np.full(len(self), not space.typed)
        if space.typed:
            for table in (self.sightings.moves, self.priors):
                site, _, origin, destination = table.coordinates
                whole[site[origin // space.positions != destination // space.positions]] = True
        for chosen, size in ((whole[sites], space.size), (~whole[sites], space.positions)):
            rows, step = np.flatnonzero(chosen), max(4, _ENTRIES_PER_BATCH // size**2)
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                yield Arms(part, sites[part], states[part] // size * size, size)
