"""flexcall's own policy, which learns from the whole fleet. docs/method.md explains it."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from app.bandit.arrays import BoolArray, FloatArray
from app.bandit.moves import PASSIVE
from app.bandit.policies.base import Policy, Scores
from app.bandit.pooling.dynamics import MOVES_PRIOR, FleetDynamics, MovesPrior, misreport_odds, prior_for
from app.bandit.posterior import Arms, Posterior
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.bandit.states import POWER
from app.bandit.view import RoundView
from app.bandit.whittle import whittle_indices

_SITE_DOUBT = 0.4  # a site's level is learned from any call, so it needs less of a push than its states do
_NEGLECT_ROUNDS = 50
_HORIZON_ROUNDS, _ROUNDS_PER_STATE = 100, 25
_CALLS_BEFORE_A_SECOND_LOOK = 100  # to the average site; the push is then the fleet's usual saving, for the site's size
_CALLS_OF_GRACE = 10  # a site that only waits for its turn is not passed over
_CHANGES_TOGETHER, _MOST_PUSH = 2.0, 4.0
_TURNS_OF_GRACE, _TURNS_TO_A_FULL_PUSH, _MOST_ODD_STATE_PUSH = 2.0, 5.0, 1.5  # a full push is the site's usual saving


class PooledWhittle(Policy):
    """The exact index of the fleet-wide posterior mean, a little optimistic, averaged over the likely true states."""

    name: Literal["pooled-whittle"] = "pooled-whittle"
    optimism: float = Field(1.0, ge=0, le=10, description="Standard deviations by which rewards are raised.")
    probe_after_visits: float | None = Field(
        6.0,
        ge=0,
        le=1e9,
        description="Try a state with no report once the average site has been in it this often. "
        "With null, no state is probed.",
    )

    version: ClassVar[int] = 5
    notices_changes: ClassVar[bool] = True
    moves_prior: ClassVar[MovesPrior] = MOVES_PRIOR

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        posterior, sites, state = view.posterior, view.sites, view.state
        usual, present = self._rewards(view)
        rate_odds = self._rate_odds(posterior)
        dynamics = FleetDynamics.fit(
            view.earlier_moves, rate_odds, posterior.space, prior_for(posterior, self.moves_prior)
        )

        belief: FloatArray
        indices, belief = np.zeros((2, len(sites), posterior.space.size))
        evidence, not_indexable = np.empty((len(sites), rate_odds.shape[1])), 0
        for arms in posterior.arms(sites, state):
            tracking = dynamics.track(arms, posterior.sightings.summary, rate_odds[arms.sites])
            passive, active = tracking.transitions
            index, indexable = whittle_indices(usual[arms.cells], passive, active, self._discount(posterior))
            cells = arms.rows[:, None], arms.cells[1]
            indices[cells], belief[cells], evidence[arms.rows] = index, tracking.belief, tracking.evidence
            not_indexable += int((~indexable).sum())

        belief = view.with_rolled(belief)
        whittle = np.einsum("ms,ms->m", belief, indices)
        # An unusual context pays once and changes nothing later, so it adds to the score as it is.
        windfall = belief[np.arange(len(sites)), state] * (present - usual[sites, state])
        score = self._with_probe(view, whittle + windfall + self._odd_state_push(view, dynamics))
        return Scores(score, whittle, present, not_indexable=not_indexable, belief=belief, misreport_evidence=evidence)

    def mean_transitions(self, posterior: Posterior, arms: Arms) -> FloatArray:
        rate_odds = self._rate_odds(posterior)
        prior = prior_for(posterior, self.moves_prior)
        dynamics = FleetDynamics.fit(posterior.sightings.moves, rate_odds, posterior.space, prior)
        return dynamics.transitions(arms, rate_odds[arms.sites])

    # The ablations in simulator/experiments each replace one of the methods below.

    def _discount(self, posterior: Posterior) -> float:
        return posterior.discount

    def _rate_odds(self, posterior: Posterior) -> FloatArray:
        return misreport_odds(posterior.sightings.summary["misreport_evidence"])

    def _rewards(self, view: RoundView) -> tuple[FloatArray, FloatArray]:
        """Return optimistic dollars in each state's usual context (n, S), and in the present one of scored sites."""
        estimate, price, rounds = view.estimate, view.price_per_mwh[:, None], view.observation.number
        energy, asked = estimate.energy_kwh, view.posterior.sightings.summary["asked"]
        # Doubt about a site that is never asked weighs more as time passes, so a wrong first guess cannot last.
        neglect = _SITE_DOUBT * (1 + rounds / _NEGLECT_ROUNDS / (1 + asked))
        # What is learned of one state is worth only as much as that state comes round again.
        reuse = 1 / (1 + _ROUNDS_PER_STATE * view.posterior.space.size / (rounds + _HORIZON_ROUNDS))
        doubt_kwh = np.sqrt(neglect[:, None] * energy.site_sd**2 + reuse * energy.state_sd**2)
        raised_kwh = self.optimism * doubt_kwh + self._second_look_kwh(view)[:, None]
        bonus = _reply_rate(view.posterior)[:, None] * raised_kwh * price / KWH_PER_MWH
        present = reward_dollars(price, energy.mean, estimate.delay_cost) + bonus
        return reward_dollars(price, estimate.typical_energy_kwh, estimate.delay_cost) + bonus, present[
            view.sites, view.state
        ]

    def _second_look_kwh(self, view: RoundView) -> FloatArray:
        """Return a push that grows while a site is passed over, since it may have changed unseen.

        It grows with the calls that others get, so it costs the same share of them however scarce they are. And sites
        tend to change together, so each change elsewhere adds to it.
        """
        posterior, number = view.posterior, view.observation.number
        called_in = posterior.sightings.summary["last_called"]
        if not (is_known := posterior.savings.cells["weight"].any(axis=1)).any():
            return np.zeros(len(posterior))
        calls_missed = (number - called_in) * self._calls_per_site_round(view)
        push = np.maximum(0.0, calls_missed - _CALLS_OF_GRACE) / (_CALLS_BEFORE_A_SECOND_LOOK - _CALLS_OF_GRACE)
        if posterior.changed_in is not None:
            changes = np.sort(posterior.changed_in[posterior.changed_in > 0])
            push += _CHANGES_TOGETHER * (len(changes) - np.searchsorted(changes, called_in, "right")) / is_known.sum()
        power_kw = np.nan_to_num(view.observation.features[:, POWER])
        if not (is_seen := is_known & (power_kw > 0)).any():
            return np.zeros(len(posterior))
        share = view.estimate.typical_energy_kwh[is_seen].mean(axis=1).sum() / power_kw[is_seen].sum()
        return np.minimum(push, _MOST_PUSH) * max(0.0, share) * power_kw

    def _odd_state_push(self, view: RoundView, dynamics: FleetDynamics) -> FloatArray:
        """Return a push, in dollars, for each scored site that is seldom asked in a state where it rests oddly.

        The fleet's record says little of a call in such a state, yet it would be trusted for ever. The push grows with
        the calls that the site would have had there by turns, and falls so fast with reports that few are spent.
        """
        posterior, sites, here = view.posterior, view.sites, (view.sites, view.state)
        if self.probe_after_visits is None:
            return np.zeros(len(sites))
        is_odd = dynamics.peculiar.leaving(*here, (PASSIVE,)) > 0.5
        turns = posterior.sightings.cells["count"][here] * self._calls_per_site_round(view)
        overdue = turns / (1 + posterior.savings.cells["weight"][here]) ** 3 - _TURNS_OF_GRACE
        push = np.clip(overdue / _TURNS_TO_A_FULL_PUSH, 0.0, _MOST_ODD_STATE_PUSH) * is_odd * _does_reply(view)
        usual_kwh = np.maximum(0.0, view.estimate.typical_energy_kwh[sites].mean(axis=1))
        return push * usual_kwh * view.price_per_mwh[sites] / KWH_PER_MWH

    def _calls_per_site_round(self, view: RoundView) -> float:
        rounds = view.observation.number
        remembered_rounds = min(rounds, self.half_life_rounds / np.log(2) if self.half_life_rounds else rounds)
        return float(view.posterior.sightings.summary["asked"].mean() / remembered_rounds)

    def _with_probe(self, view: RoundView, score: FloatArray) -> FloatArray:
        """Put one site first if it is in a state that the fleet often visits and has never reported from.

        Calls can keep the called sites in poor states. Every report then agrees that all states are poor, and no
        Gaussian doubt is wide enough to suggest that a rested site would give ten times as much.
        """
        posterior = view.posterior
        visits, reports = posterior.sightings.cells["count"].mean(axis=0), posterior.savings.cells["weight"].sum(axis=0)
        if self.probe_after_visits is not None and reports.any():
            overdue = ((visits >= self.probe_after_visits) & (reports < 0.1))[view.state]
            if (overdue := overdue & _does_reply(view)).any():
                score[np.argmax(np.where(overdue, score, -np.inf))] = score.max() + 0.01 * np.abs(score).max()
        return score


def _reply_rate(posterior: Posterior) -> FloatArray:
    """A call teaches only as often as the site reports, so one that is silent does not stay interesting."""
    return np.minimum(1.0, (posterior.savings.summary["answered"] + 2) / (posterior.sightings.summary["asked"] + 2))


def _does_reply(view: RoundView) -> BoolArray:
    return _reply_rate(view.posterior)[view.sites] > 0.5
