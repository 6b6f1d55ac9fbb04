"""The paper's site: a cyclic queue, in which skipped work counts as saved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.bandit.moves import MoveTable
from app.bandit.savings import KWH_PER_MWH
from app.bandit.states import StateSpace
from simulator.sites.prior import Weighting, for_each_type, graph_prior
from simulator.sites.queue import Queue, SiteDesign
from simulator.sites.tabular import TabularFleet


@dataclass(frozen=True)
class OperationType:
    name: str
    saving_multiplier: float
    """The paper's ε_o."""
    delay_multiplier: float


ONE_TYPE = (OperationType("any", 1.0, 1.0),)
TRAINING_AND_INFERENCE = (OperationType("training", 1.0, 1.0), OperationType("inference", 0.7, 2.0))
"""The paper gives no numbers, so these are assumed."""


def trace_priors(queues: Sequence[Queue], types: int = 1) -> MoveTable:
    return MoveTable.from_dense(
        np.array([for_each_type(graph_prior(queue, Weighting.POWER), types) for queue in queues])
    )


def cyclic_fleet(
    queues: Sequence[Queue],
    design: SiteDesign,
    interval_hours: float,
    types: Sequence[OperationType] = ONE_TYPE,
    type_change_chance: float = 0.0,
) -> TabularFleet:
    """Tabulate these queues. Sites start at position 0, in each of the operation types in turn."""
    sites, positions = len(queues), queues[0].positions
    saved_kwh, delayed_kwh = np.zeros((2, sites, positions))
    features, moves = np.zeros((sites, positions, 4)), np.zeros((2, sites, positions, positions))
    for site, queue in enumerate(queues):
        for position in range(positions):
            window = queue.window_at(position)
            paths = queue.paths(window)
            saved_kwh[site, position] = paths.saving_kw[paths.least_power] * interval_hours
            delayed_kwh[site, position] = queue.interactive_kw(window[paths.deferred]) * interval_hours
            features[site, position] = queue.features(window)
            moves[0, site, position, (position + 1) % positions] += 1 - design.skip_chance
            moves[0, site, position, (position + 2) % positions] += design.skip_chance
            moves[1, site, position, (position + paths.batches_passed[paths.least_power]) % positions] = 1.0

    type_moves = (1 - type_change_chance) * np.eye(len(types)) + type_change_chance / len(types)
    delay_cost = delayed_kwh * design.delay_cost_per_mwh / KWH_PER_MWH
    return TabularFleet(
        space=StateSpace(positions, len(types), typed=len(types) > 1),
        saved_kwh=np.hstack([kind.saving_multiplier * saved_kwh for kind in types]),
        delay_cost=np.hstack([kind.delay_multiplier * delay_cost for kind in types]),
        features=np.tile(features, (1, len(types), 1)),
        transitions=np.kron(type_moves, moves),
        first_state=np.arange(sites) % len(types) * positions,
        interval_hours=interval_hours,
        trace_priors=trace_priors(queues, len(types)),
    )
