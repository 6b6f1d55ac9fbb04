"""The one interface that the service and the experiments share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from app.bandit import dirichlet
from app.bandit.arrays import FloatArray
from app.bandit.posterior import Arms, Posterior
from app.bandit.view import RoundView


@dataclass(frozen=True)
class Advice:
    """What EXP4 needs in order to credit its experts once it is known how many sites were called."""

    scores: FloatArray
    """Shape (experts, m)."""
    odds: FloatArray
    """The chance that each expert was followed. What is left of 1 went to a uniform draw."""


@dataclass(frozen=True)
class Scores:
    """One entry for each site that the round sees. The highest ``score`` is called first."""

    score: FloatArray
    whittle: FloatArray | None = None
    ucb: FloatArray | None = None
    trust: FloatArray | None = None
    not_indexable: int = 0
    belief: FloatArray | None = None
    """Over each site's true state, shape (m, S), from a policy that doubts the reported one."""
    misreport_evidence: FloatArray | None = None
    advice: Advice | None = None


class Policy(BaseModel):
    """A policy is its validated settings and a way to score. All that it learns is in the posterior."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    version: ClassVar[int] = 2
    """Raised whenever the same facts would lead to other decisions."""
    notices_changes: ClassVar[bool] = False
    """Whether it goes by only those reports that a site has sent since it last changed."""

    name: str
    half_life_rounds: float | None = Field(
        None, ge=1, le=1e9, description="Rounds after which an observation counts half. Null never forgets."
    )

    @property
    def uses_priors(self) -> bool:
        return False

    @property
    def half_lives_per_round(self) -> float:
        return 1 / self.half_life_rounds if self.half_life_rounds else 0.0

    @abstractmethod
    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        """Score the sites that the round sees. ``rng`` is the only source of randomness."""

    def mean_transitions(self, posterior: Posterior, arms: Arms) -> FloatArray:
        """Return the transitions that this policy expects, shape (2, m, size, size)."""
        return dirichlet.transitions(posterior, arms, dirichlet.DirichletPrior())


def standardised(scores: FloatArray) -> FloatArray:
    """Return z-scores across sites. Scores that differ only by rounding, or a lone one, give 0."""
    spread = scores.std()
    return (scores - scores.mean()) / spread if spread > 1e-9 * np.abs(scores).max() else np.zeros_like(scores)
