"""One round, from observation to choice. The service and the experiments both decide through this module."""

from functools import cached_property

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.bandit.policies import Policy, Scores
from app.bandit.posterior import Posterior
from app.bandit.savings import EXPERTS, TICKET, reward_dollars
from app.bandit.sightings import Observation
from app.bandit.target import Deliveries, Target
from app.bandit.view import RoundView

_SCORING, _TIES, _TARGET = range(3)


def generator(seed: int, number: int, purpose: int = _TARGET) -> np.random.Generator:
    """Return a round's randomness, which depends on nothing but the program's seed and the round's number."""
    return np.random.default_rng([seed, number, purpose])


class ScoredRound:
    """Teaches the posterior a round's observation, and scores the sites. Arrays have a row per site of the fleet."""

    def __init__(self, posterior: Posterior, policy: Policy, observation: Observation, seed: int) -> None:
        self._seed = seed
        posterior.age(observation.clock)
        self.view = view = RoundView(posterior, observation, posterior.sightings.moves)
        self.moved_from = posterior.sightings.observe(observation)
        rng = generator(seed, observation.number, _SCORING)
        self.scores = policy.score(view, rng) if len(view.sites) else Scores(np.empty(0))
        if self.scores.misreport_evidence is not None:
            posterior.sightings.summary["misreport_evidence"][view.sites] += self.scores.misreport_evidence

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
    def confidence(self) -> FloatArray:
        """The chance that each site's reported state is its true one."""
        belief = self.scores.belief
        return self.by_site(
            np.ones(len(self.view.sites)) if belief is None else belief[np.arange(len(belief)), self.view.state]
        )

    def _expectation(self, by_state: FloatArray) -> FloatArray:
        view, belief = self.view, self.scores.belief
        if belief is None:
            return self.by_site(by_state[view.sites, view.state])
        return self.by_site(np.einsum("ms,ms->m", belief, by_state[view.sites]))

    @cached_property
    def deliveries(self) -> Deliveries:
        """What each site would deliver. Whatever the policy, the forecast is the fleet-wide model's."""
        energy, hours = self.view.estimate.energy_kwh, self.view.posterior.interval_hours
        mean_kwh = self._expectation(energy.mean)
        departure = energy.mean - np.nan_to_num(mean_kwh)[:, None]
        variance = self._expectation(energy.mean_sd**2 + energy.noise_sd**2 + departure**2)
        acceptance = self.view.posterior.sightings.acceptance()
        return Deliveries(
            np.maximum(0.0, mean_kwh) / hours,
            np.sqrt(variance) / hours,
            self._expectation(energy.shared_sd) / hours,
            acceptance,
        )

    def expected_reward(self) -> FloatArray:
        saved_kwh = self.deliveries.expected_kw * self.view.posterior.interval_hours
        delay_cost = self._expectation(self.view.estimate.delay_cost)
        return reward_dollars(self.view.observation.price_per_mwh, saved_kwh, delay_cost)

    def target(self, target_kw: float, confidence: float) -> Target:
        return Target(target_kw, confidence, self.deliveries, generator(self._seed, self.view.observation.number))

    def call(self, chosen: IntArray, eligible: BoolArray) -> Records:
        """Tell the posterior whom the round activates, and return their tickets."""
        observation = self.view.observation
        self.view.posterior.sightings.call(chosen, observation.number)
        tickets = make_tickets(observation, self.confidence, chosen)
        if (advice := self.scores.advice) is not None and len(chosen):
            agrees = np.array(
                [np.isin(chosen, self.ranked(eligible, expert)[: len(chosen)]) for expert in advice.scores]
            )
            by_chance = max(0.0, 1 - advice.odds.sum()) * len(chosen) / max(len(chosen), eligible.sum())
            # A site that a contract or a target forced in may have had next to no chance under the experts.
            tickets["credit"] = (agrees / np.maximum(advice.odds @ agrees + by_chance, 0.01)).T.reshape(-1, EXPERTS)
        return tickets


def make_tickets(observation: Observation, confidence: FloatArray, sites: IntArray) -> Records:
    tickets = np.zeros(len(sites), TICKET)
    tickets["state"], tickets["features"] = observation.state[sites], observation.features[sites]
    tickets["price_per_mwh"], tickets["clock"] = observation.price_per_mwh[sites], observation.clock
    tickets["weight"] = confidence[sites] ** 2  # a report filed under the wrong state does more harm than none
    return tickets
