"""What the posterior says of one site, for people to read."""

from dataclasses import dataclass

import numpy as np

from app.bandit import plausible
from app.bandit.arrays import FloatArray
from app.bandit.policies import Policy
from app.bandit.pooling.regression import estimate_fleet
from app.bandit.posterior import Posterior
from app.bandit.savings import KWH_PER_MWH
from app.bandit.whittle import whittle_indices


@dataclass(frozen=True)
class SiteBeliefs:
    """Arrays by state."""

    saved_kwh_mean: FloatArray
    saved_kwh_sd: FloatArray
    whittle_index_kwh: FloatArray
    indexable: bool


def site_beliefs(posterior: Posterior, policy: Policy, site: int, price_per_mwh: float) -> SiteBeliefs:
    """Return a site's mean savings and their indices, with delay costs turned into energy at this price."""
    posterior = plausible.believed(posterior, price_per_mwh)
    space, estimate = posterior.space, estimate_fleet(posterior)
    energy = estimate.energy_kwh
    net_kwh = np.maximum(0.0, energy.mean - estimate.delay_cost * KWH_PER_MWH / price_per_mwh)
    index, indexable = np.empty(space.size), True
    first_states = np.arange(space.groups) * space.positions
    sites = np.full(space.groups, site)
    if next(posterior.arms(sites, first_states)).size == space.size:
        sites, first_states = sites[:1], first_states[:1]
    for arms in posterior.arms(sites, first_states):
        passive, active = policy.mean_transitions(posterior, arms)
        index[arms.cells[1]], verdicts = whittle_indices(net_kwh[arms.cells], passive, active, posterior.discount)
        indexable &= bool(verdicts.all())
    return SiteBeliefs(energy.mean[site], energy.mean_sd[site], index, indexable)
