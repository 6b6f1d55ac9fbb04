"""The graph prior: a site's likely moves, from its own job trace (Chen et al., RACER+, "Offline refinement")."""

from enum import StrEnum

import numpy as np

from app.bandit.arrays import FloatArray
from simulator.sites.queue import Queue


class Weighting(StrEnum):
    UNIFORM = "uniform"
    POWER = "power"
    LMP = "lmp"


def graph_prior(queue: Queue, weighting: Weighting, prices_per_mwh: FloatArray | None = None) -> FloatArray:
    """Return the prior's rows by action, origin and destination.

    Each dispatch path that respects the cap in every batch gives its weight to the position it leads to. Where none
    has a positive weight, the least-power path takes it all. A resting queue moves on by one batch or by two, and
    the prior does not know how often.

    Args:
        prices_per_mwh: For ``lmp``, the price at each position, repeated as needed.
    """
    positions = queue.positions
    price = np.resize(np.ones(1) if prices_per_mwh is None else prices_per_mwh, positions)
    rows = np.zeros((2, positions, positions))
    for position in range(positions):
        paths = queue.paths(queue.window_at(position))
        weight = {
            Weighting.UNIFORM: np.ones(len(paths.saving_kw)),
            Weighting.POWER: np.maximum(0.0, paths.saving_kw),
            Weighting.LMP: np.maximum(0.0, paths.saving_kw) * max(0.0, price[position]),
        }[weighting] * paths.fits_throughout
        if not weight.any():
            weight[paths.least_power] = 1.0
        np.add.at(rows[0, position], (position + np.array([1, 2])) % positions, 0.5)
        np.add.at(rows[1, position], (position + paths.batches_passed) % positions, weight / weight.sum())
    return rows


def for_each_type(rows: FloatArray, types: int) -> FloatArray:
    """Return the same moves within each operation type, and none between them."""
    return np.kron(np.eye(types), rows)


def as_upload(rows: FloatArray) -> dict[str, list[dict[str, float]]]:
    """Return the body of ``PUT /sites/{site}/prior``."""
    return {
        action: [{str(state): float(row[state]) for state in np.flatnonzero(row)} for row in matrix]
        for action, matrix in zip(("passive", "active"), rows, strict=True)
    }
