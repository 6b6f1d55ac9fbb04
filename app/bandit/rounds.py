"""One round, from observation to choice. The service and the experiments both decide through this module."""

from functools import cached_property

import numpy as np

from app.bandit import ahead, plausible
from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, ratio
from app.bandit.moves import ACTIVE
from app.bandit.policies import Policy, Scores
from app.bandit.posterior import Posterior
from app.bandit.savings import EXPERTS, TICKET, reward_dollars
from app.bandit.sightings import Observation
from app.bandit.states import UNSEEN
from app.bandit.target import Deliveries, Target
from app.bandit.view import RoundView

_SCORING, _TIES, _TARGET = range(3)


def generator(seed: int, number: int, purpose: int = _TARGET) -> np.random.Generator:
    """Return a round's randomness, which depends on nothing but the program's seed and the round's number."""
    return np.random.default_rng([seed, number, purpose])


class ScoredRound:
    """Teaches the posterior a round's observation, and scores the sites. Arrays have a row per site of the fleet."""

    def __init__(self, posterior: Posterior, policy: Policy, observation: Observation, seed: int) -> None:
        self._seed, self.posterior, self._reported_state = seed, posterior, observation.state
        posterior.age(observation.clock)
        sightings, earlier_moves, usual = posterior.sightings, posterior.sightings.moves, None
        is_news = sightings.is_news(observation)
        if observation.is_screened:
            observation, usual = plausible.screen_contexts(sightings, observation)
        self.moved_from = sightings.observe(observation)

        believed = plausible.believed(posterior, observation.price_per_mwh, usual)
        rolled = ahead.roll_forward(believed, observation)
        observation = ahead.likeliest(believed, observation, *rolled)
        self.view = view = RoundView(believed, observation, earlier_moves, rolled if len(rolled[0]) else None)
        rng = generator(seed, observation.number, _SCORING)
        self.scores = policy.score(view, rng) if len(view.sites) else Scores(np.empty(0))
        if (evidence := self.scores.misreport_evidence) is not None:
            sightings.summary["misreport_evidence"][view.sites] += evidence * is_news[view.sites, None]

    def by_site(self, values: FloatArray | None) -> FloatArray:
        """Spread values for the scored sites over the fleet, with NaN for the others."""
        spread = np.full(len(self.view.posterior), np.nan)
        if values is not None:
            spread[self.view.sites] = values
        return spread

    def ranked(self, eligible: BoolArray, scores: FloatArray | None = None) -> IntArray:
        """Return the eligible sites, best first."""
        sites = np.flatnonzero(eligible)
        score = self.by_site(self.scores.score if scores is None else scores)[sites]
        # Scores that differ only by rounding are a tie, or a change of units could change the order.
        rounded = np.round(score / (np.abs(score).max(initial=0.0) or 1.0), 12)
        return sites[np.lexsort((self._lots[sites], -rounded))]

    @cached_property
    def _lots(self) -> FloatArray:
        return generator(self._seed, self.view.observation.number, _TIES).random(len(self.view.posterior))

    @cached_property
    def _belief(self) -> FloatArray | None:
        """Over the scored sites' states. None where each is simply as reported."""
        view = self.view
        if self.scores.belief is None and view.rolled is not None:
            return view.with_rolled(np.eye(view.posterior.space.size)[view.state])
        return self.scores.belief

    @cached_property
    def confidence(self) -> FloatArray:
        """The chance that each site is in its reported state when the round starts."""
        belief, state = self._belief, self._reported_state[self.view.sites]
        return self.by_site(np.ones(len(state)) if belief is None else belief[np.arange(len(belief)), state])

    def _expectation(self, by_state: FloatArray, belief: FloatArray | None) -> FloatArray:
        view = self.view
        if belief is None:
            return self.by_site(by_state[view.sites, view.state])
        return self.by_site(np.einsum("ms,ms->m", belief, by_state[view.sites]))

    @cached_property
    def deliveries(self) -> Deliveries:
        """What each site would deliver. Whatever the policy, the forecast is the fleet-wide model's."""
        return self._deliveries(self._belief, self.view.estimate.energy_kwh.mean)

    def _deliveries(self, belief: FloatArray | None, kwh_by_state: FloatArray) -> Deliveries:
        energy, hours = self.view.estimate.energy_kwh, self.view.posterior.interval_hours
        mean_kwh = self._expectation(kwh_by_state, belief)
        departure = kwh_by_state - np.nan_to_num(mean_kwh)[:, None]
        variance = self._expectation(energy.mean_sd**2 + energy.noise_sd**2 + departure**2, belief)
        acceptance, capacity_kw = self.posterior.sightings.acceptance(), self.view.observation.capacity_kw
        return Deliveries(
            np.clip(mean_kwh / hours, 0.0, capacity_kw),
            np.sqrt(variance) / hours,
            self._expectation(energy.shared_sd, belief) / hours,
            acceptance,
            capacity_kw,
        )

    def usual_round(self) -> tuple[FloatArray, FloatArray]:
        """Return each site's saving in kWh and delay cost, averaged over the states in which it has been seen."""
        estimate, visits = self.view.estimate, self.view.posterior.sightings.cells["count"].astype(float)
        share = ratio(visits, visits.sum(axis=1, keepdims=True))
        kwh, cost = (np.einsum("ns,ns->n", share, each) for each in (estimate.typical_energy_kwh, estimate.delay_cost))
        capacity_kw = self.view.observation.capacity_kw
        return np.clip(kwh, 0.0, None if capacity_kw is None else capacity_kw * self.posterior.interval_hours), cost

    def deliveries_of_a_call(self, rounds: int) -> list[Deliveries]:
        """Return what each site would deliver in each round of a call that starts now. Calls may tire it."""
        view, found = self.view, [self.deliveries]
        belief = np.eye(view.posterior.space.size)[view.state] if self._belief is None else self._belief.copy()
        batches = list(ahead.Outlook.of(view.posterior).transitions(view.sites, view.state)) if len(view.sites) else []
        for _ in range(1, rounds):
            for arms, transitions in batches:
                cells = arms.rows[:, None], arms.cells[1]
                belief[cells] = (belief[cells][:, None, :] @ transitions[ACTIVE])[:, 0]
            found.append(self._deliveries(belief, view.estimate.typical_energy_kwh))
        return found

    def expected_reward(self) -> FloatArray:
        saved_kwh = self.deliveries.expected_kw * self.view.posterior.interval_hours
        return reward_dollars(self.view.observation.price_per_mwh, saved_kwh, self.expected_delay_cost())

    def expected_delay_cost(self) -> FloatArray:
        return self._expectation(self.view.estimate.delay_cost, self._belief)

    def target(self, target_kw: float, confidence: float) -> Target:
        return Target(target_kw, confidence, self.deliveries, generator(self._seed, self.view.observation.number))

    def call(self, chosen: IntArray, eligible: BoolArray) -> Records:
        """Tell the posterior whom the round activates, and return their tickets."""
        observation = self.view.observation
        self.posterior.sightings.call(chosen, observation.number)
        confidence = filing_confidence(
            self.confidence, observation.rounds_back, observation.state, self._reported_state
        )
        tickets = make_tickets(observation, confidence, chosen)
        if (advice := self.scores.advice) is not None and len(chosen):
            agrees = np.array(
                [np.isin(chosen, self.ranked(eligible, expert)[: len(chosen)]) for expert in advice.scores]
            )
            by_chance = max(0.0, 1 - advice.odds.sum()) * len(chosen) / max(len(chosen), eligible.sum())
            # A site that a contract or a target forced in may have had next to no chance under the experts.
            tickets["credit"] = (agrees / np.maximum(advice.odds @ agrees + by_chance, 0.01)).T.reshape(-1, EXPERTS)
        return tickets


def filing_confidence(
    confidence: FloatArray, rounds_back: IntArray, likeliest: IntArray, reported: IntArray
) -> FloatArray:
    """Return how sure a ticket is of its state. One that was rolled forward is never so unsure as to teach nothing."""
    return np.where(rounds_back > 0, np.maximum(0.5, confidence * (likeliest == reported)), confidence)


def make_tickets(observation: Observation, confidence: FloatArray, sites: IntArray) -> Records:
    tickets = np.zeros(len(sites), TICKET)
    tickets["state"], tickets["features"] = observation.state[sites], observation.features[sites]
    tickets["price_per_mwh"], tickets["clock"] = observation.price_per_mwh[sites], observation.clock
    tickets["weight"] = confidence[sites] ** 2  # a report filed under the wrong state does more harm than none
    unseen = tickets["state"] == UNSEEN  # booked, and called with no context
    tickets["state"][unseen], tickets["weight"][unseen] = 0, 0.0
    return tickets
