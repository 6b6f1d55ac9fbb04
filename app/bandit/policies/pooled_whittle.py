"""flexcall's own policy, which learns from the whole fleet."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.bandit.arrays import FloatArray, ratio
from app.bandit.policies.base import Policy, Scores
from app.bandit.pooling.dynamics import FleetDynamics, misreport_odds
from app.bandit.posterior import Arms, Posterior
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.bandit.view import RoundView
from app.bandit.whittle import whittle_indices


class PooledWhittle(Policy):
    """The exact index of the fleet-wide posterior mean, with a little optimism, averaged over the likely true states."""

    name: Literal["pooled-whittle"] = "pooled-whittle"
    optimism: float = Field(1.0, ge=0, le=10, description="Standard deviations by which rewards are raised.")

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        posterior, sites, state = view.posterior, view.sites, view.state
        summary = posterior.sightings.summary
        usual, present, bonus = self._rewards(view)
        rate_odds = self._rate_odds(view)
        dynamics = self._dynamics(view, rate_odds)

        whittle, belief = np.empty(len(sites)), np.zeros((len(sites), posterior.space.size))
        evidence, not_indexable = np.empty((len(sites), rate_odds.shape[1])), 0
        for arms in posterior.arms(sites, state):
            tracking = dynamics.track(arms, summary, rate_odds[arms.sites])
            passive, active = tracking.transitions
            index, indexable = whittle_indices(usual[arms.cells], passive, active, posterior.discount)
            whittle[arms.rows] = np.einsum("ms,ms->m", tracking.belief, index)
            belief[arms.rows[:, None], arms.cells[1]] = tracking.belief
            evidence[arms.rows] = tracking.evidence
            not_indexable += int((~indexable).sum())

        # An unusual context pays once and changes nothing later, so it adds to the index as it is.
        score = whittle + belief[np.arange(len(sites)), state] * (present - usual[sites, state])
        score += (1 - _FUT) * (belief * bonus[sites]).sum(axis=1)
        sightings, reports = posterior.sightings.cells["count"].sum(axis=0), posterior.savings.cells["weight"].sum(axis=0)
        overdue = ((sightings >= _OVERDUE * len(posterior)) & (reports < 0.1) & reports.any())[state]
        if overdue.any():
            score[np.argmax(np.where(overdue, score, -np.inf))] = score.max() + 0.01 * np.abs(score).max()
        return Scores(score, whittle, present, not_indexable=not_indexable, belief=belief, misreport_evidence=evidence)

    def mean_transitions(self, posterior: Posterior, arms: Arms) -> FloatArray:
        rate_odds = misreport_odds(posterior.sightings.summary["misreport_evidence"])
        dynamics = FleetDynamics.fit(posterior.sightings.moves, rate_odds, posterior.space)
        return dynamics.transitions(arms, rate_odds[arms.sites])

    def _dynamics(self, view: RoundView, rate_odds: FloatArray) -> FleetDynamics:
        return FleetDynamics.fit(view.earlier_moves, rate_odds, view.posterior.space)

    def _rate_odds(self, view: RoundView) -> FloatArray:
        return misreport_odds(view.posterior.sightings.summary["misreport_evidence"])

    def _rewards(self, view: RoundView) -> tuple[FloatArray, FloatArray]:
        """Return optimistic dollars in each state's usual context (n, S), and in the scored sites' present one (m,)."""
        estimate, price = view.estimate, view.price_per_mwh[:, None]
        energy = estimate.energy_kwh
        record = view.posterior.sightings.summary
        # Calling a site teaches only as often as it reports, so a silent one does not stay interesting.
        replies = np.minimum(1.0, ratio(view.posterior.savings.summary["answered"] + 2, record["asked"] + 2))
        # And what is learned of one state is worth only as much as that state comes round again.
        revisits = view.observation.number + _HORIZON_ROUNDS
        reuse = revisits / (revisits + _PER_STATE * view.posterior.space.size)
        neglect = _SITE * (1 + view.observation.number / _NEG / (1 + record["asked"]))
        doubt_kwh = np.sqrt(neglect[:, None] * energy.site_sd**2 + reuse * energy.state_sd**2)
        bonus = self.optimism * replies[:, None] * doubt_kwh * price / KWH_PER_MWH
        usual = reward_dollars(price, estimate.typical_energy_kwh, estimate.delay_cost) + bonus
        present = reward_dollars(price, energy.mean, estimate.delay_cost) + bonus
        return usual - (1 - _FUT) * bonus, (present - (1 - _FUT) * bonus)[view.sites, view.state], bonus


_HORIZON_ROUNDS = 100
_PER_STATE = 20
_SITE = 0.4
_NEG = 50
_OVERDUE = 4
_FUT = 1.0
