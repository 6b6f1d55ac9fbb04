"""Thompson–Whittle and the paper's ways of mixing it with upper confidence bounds (Chen et al., RACER+)."""

from abc import abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.bandit import dirichlet
from app.bandit.arrays import FloatArray
from app.bandit.gaussian import GaussianPrior, StateRewards
from app.bandit.policies.base import Advice, Policy, Scores, standardised
from app.bandit.posterior import Arms, Posterior
from app.bandit.savings import ENERGY
from app.bandit.view import RoundView
from app.bandit.whittle import whittle_indices


class _SampledWhittle(dirichlet.DirichletPrior, GaussianPrior, Policy):
    @property
    def uses_priors(self) -> bool:
        return self.prior != "none"

    def mean_transitions(self, posterior: Posterior, arms: Arms) -> FloatArray:
        return dirichlet.transitions(posterior, arms, self)

    def _sample(self, view: RoundView, rng: np.random.Generator) -> tuple[StateRewards, FloatArray, int]:
        """Draw a model of each site. Return the reward posterior, the present indices and how many arms had none."""
        rewards = StateRewards(view, self)
        drawn, whittle, not_indexable = rewards.draw(rng), np.empty(len(view.sites)), 0
        for arms in view.posterior.arms(view.sites, view.state):
            passive, active = dirichlet.transitions(view.posterior, arms, self, rng)
            index, indexable = whittle_indices(drawn[arms.cells], passive, active, view.posterior.discount)
            whittle[arms.rows] = index[np.arange(len(index)), view.state[arms.rows] - arms.first_state]
            not_indexable += int((~indexable).sum())
        return rewards, whittle, not_indexable


class ThompsonWhittle(_SampledWhittle):
    """The index of a model drawn from the posterior."""

    name: Literal["thompson-whittle"] = "thompson-whittle"

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        _, whittle, not_indexable = self._sample(view, rng)
        return Scores(whittle, whittle, not_indexable=not_indexable)


class _WithUcb(_SampledWhittle):
    ucb_width: float = Field(2.0, ge=0, le=1e3, description="The c in mean + c·√(log(t + 2) / n).")


class _FadingUcb(_WithUcb):
    ucb_weight: float = Field(0.55, ge=0, le=1e3, description="Weight of the bound in the first round.")
    fade_rounds: int = Field(80, ge=1, le=10**9, description="The bound's weight reaches 0 after this many rounds,")
    fade_rounds_per_state: float = Field(3.0, ge=0, le=1e6, description="or this many a state, if that is longer.")

    @abstractmethod
    def _ucb(self, rewards: StateRewards, rounds_so_far: int) -> FloatArray: ...

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        rewards, whittle, not_indexable = self._sample(view, rng)
        rounds_so_far = view.observation.number - 1
        horizon = max(self.fade_rounds, self.fade_rounds_per_state * view.posterior.space.size)
        weight = self.ucb_weight * max(0.0, 1 - rounds_so_far / horizon)
        ucb = self._ucb(rewards, rounds_so_far)
        return Scores(standardised(whittle) + weight * standardised(ucb), whittle, ucb, not_indexable=not_indexable)


class LocalUcbTw(_FadingUcb):
    """Thompson–Whittle, helped early on by the present state's bound."""

    name: Literal["local-ucb-tw"] = "local-ucb-tw"

    def _ucb(self, rewards: StateRewards, rounds_so_far: int) -> FloatArray:
        return rewards.local_ucb(self.ucb_width)


class GlobalUcbTw(_FadingUcb):
    """Thompson–Whittle, helped early on by the whole site's bound."""

    name: Literal["global-ucb-tw"] = "global-ucb-tw"

    def _ucb(self, rewards: StateRewards, rounds_so_far: int) -> FloatArray:
        return rewards.global_ucb(self.ucb_width)


class LocalGlobalUcbTw(_FadingUcb):
    """Thompson–Whittle, helped early on by a bound that moves from the site's to the state's."""

    name: Literal["local-global-ucb-tw"] = "local-global-ucb-tw"
    warmup_rounds: int = Field(10, ge=0, le=10**9, description="Rounds over which the bound turns local.")

    def _ucb(self, rewards: StateRewards, rounds_so_far: int) -> FloatArray:
        local = min(1.0, rounds_so_far / self.warmup_rounds) if self.warmup_rounds else 1.0
        return local * rewards.local_ucb(self.ucb_width) + (1 - local) * rewards.global_ucb(self.ucb_width)


class AdaptiveTw(_WithUcb):
    """The paper's trust mix: the bound where a state has seldom been left, and the index where it often has."""

    name: Literal["adaptive-tw"] = "adaptive-tw"
    trust_floor: float = Field(0.10, ge=0, le=1, description="The least weight of the index, τ_min.")
    trust_ceiling: float = Field(0.95, ge=0, le=1, description="The greatest weight of the index, τ_max.")

    @model_validator(mode="after")
    def _floor_is_below_ceiling(self) -> Self:
        if self.trust_floor > self.trust_ceiling:
            raise ValueError(f"trust_floor {self.trust_floor} is above trust_ceiling {self.trust_ceiling}")
        return self

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        rewards, whittle, not_indexable = self._sample(view, rng)
        left = view.posterior.sightings.moves.leaving(view.sites, view.state)
        even = self.even_odds_moves(view.posterior.space.size)
        trust = np.clip(left / (left + even), self.trust_floor, self.trust_ceiling)
        ucb = rewards.local_ucb(self.ucb_width)
        score = trust * standardised(whittle) + (1 - trust) * standardised(ucb)
        return Scores(score, whittle, ucb, trust, not_indexable)


class Exp4(_WithUcb):
    """Follow the global bound, the local bound or Thompson–Whittle, by exponential weights on what each has earned."""

    name: Literal["exp4"] = "exp4"
    learning_rate: float = Field(0.3, ge=0, le=1e3, description="Log-weight gained for a mean reward, times √rounds.")
    exploration: float = Field(0.03, ge=0, le=1, description="Share of rounds that call sites at random.")

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        rewards, whittle, not_indexable = self._sample(view, rng)
        local = rewards.local_ucb(self.ucb_width)
        experts = np.array([rewards.global_ucb(self.ucb_width), local, whittle])
        odds = (1 - self.exploration) * self._weights(view.posterior)
        followed = int(np.searchsorted(np.cumsum(odds), rng.random(), side="right"))
        score = experts[followed] if followed < len(experts) else rng.random(len(local))
        return Scores(score, whittle, local, not_indexable=not_indexable, advice=Advice(experts, odds))

    def _weights(self, posterior: Posterior) -> FloatArray:
        savings = posterior.savings
        earned_kwh = savings.summary["expert_kwh"].sum(axis=0)
        reports = float(savings.cells["weight"].sum())
        total_kwh = float((savings.cells["weight"] * np.abs(savings.cells["mean"][..., ENERGY])).sum())
        rate = self.learning_rate * reports**0.5 / total_kwh if total_kwh > 0 else 0.0
        weights = np.exp(rate * (earned_kwh - earned_kwh.max()))
        return weights / weights.sum()
