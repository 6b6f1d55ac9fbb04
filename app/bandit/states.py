"""The shape of a program's arms."""

from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import FloatArray, IntArray

FEATURES = ("power_kw", "utilization", "core_hours", "interactive_share")
"""The context fields that are learned from, in the order of every feature axis. NaN means not given."""
POWER, UTILIZATION, CORE_HOURS, INTERACTIVE = range(len(FEATURES))
AMOUNTS = slice(POWER, CORE_HOURS + 1, CORE_HOURS - POWER)
"""The two features that are not shares, and so have no natural bound."""

UNSEEN = -1
"""The state of a site that has no fresh context."""


@dataclass(frozen=True)
class StateSpace:
    """A grid of ``groups`` × ``positions``, in which state = group × positions + position.

    A position is a queue position or a load bin. A group is an operation type or a bin of the interactive share.
    """

    positions: int
    groups: int = 1
    typed: bool = False
    """Whether the groups are operation types, which a site is taken to keep until it is seen to change."""

    @property
    def size(self) -> int:
        return self.positions * self.groups

    def progress(self) -> FloatArray:
        """Return each state's position, scaled from 0 to 1."""
        return np.arange(self.size) % self.positions / max(1, self.positions - 1)

    def steps(self) -> IntArray:
        """Return a label from 0 to size − 1 for each (from, to) pair, equal where the cyclic step is the same."""
        group, position = np.divmod(np.arange(self.size), self.positions)
        group_step = (group[None, :] - group[:, None]) % self.groups
        return group_step * self.positions + (position[None, :] - position[:, None]) % self.positions
