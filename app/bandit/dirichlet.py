"""The paper's Dirichlet posterior over transitions, with its priors (Chen et al., RACER+, "Refined strategies")."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.bandit.arrays import FloatArray, ratio
from app.bandit.posterior import Arms, Posterior

PriorKind = Literal["none", "offline", "support", "gated", "beta-gated"]


class DirichletPrior(BaseModel):
    prior: PriorKind = Field("none", description="How to use the transition priors that sites have uploaded.")
    dirichlet_prior: float = Field(0.05, ge=1e-6, le=1e6, description="Pseudo-count of every move.")
    support_prior: float = Field(0.2, ge=1e-6, le=1e6, description="With `support`, pseudo-count of a feasible move.")
    offline_weight: float = Field(1.5, ge=0, le=1e6, description="Pseudo-counts spread over an uploaded row.")
    evidence_offset: float = Field(2.0, ge=0, le=1e6, description="The 2 in 2 + √S, of trust and of the gate.")
    gate_concentration: float = Field(20.0, ge=1e-3, le=1e6, description="κ of the beta gate.")
    gate_floor: float = Field(1e-3, ge=1e-6, le=1, description="ε of the beta gate.")

    def even_odds_moves(self, states: int) -> float:
        """Return how many moves out of a state make its observed row count as much as all else."""
        return self.evidence_offset + states**0.5


def transitions(
    posterior: Posterior, arms: Arms, settings: DirichletPrior, rng: np.random.Generator | None = None
) -> FloatArray:
    """Return a posterior draw of the transitions, or with no ``rng`` their mean, shape (2, m, size, size).

    A site that has uploaded no prior is treated as under ``none``. A move that a site was seen to make keeps its
    count even where the support rules it out, so a wrong prior is outgrown.
    """
    counts = posterior.sightings.moves.dense(arms.sites, arms.first_state, arms.size)
    if settings.prior == "none":
        return _rows(counts + settings.dirichlet_prior, rng)

    listed = posterior.priors.dense(arms.sites, arms.first_state, arms.size, absent=-1.0)
    feasible, offline = listed >= 0, np.maximum(listed, 0.0)
    uploaded = feasible.any(axis=-1, keepdims=True)
    if settings.prior in ("offline", "support"):
        base: FloatArray | float = settings.dirichlet_prior
        if settings.prior == "support":
            base = np.where(uploaded, settings.support_prior * feasible, base)
        return _rows(counts + base + settings.offline_weight * offline, rng)

    even = settings.even_odds_moves(posterior.space.size)
    gate = even / (even + counts.sum(axis=-1, keepdims=True))
    if settings.prior == "beta-gated" and rng is not None:
        shapes = np.maximum(settings.gate_concentration * np.array([gate, 1 - gate]), settings.gate_floor)
        gate = rng.beta(*shapes)
    gate = gate * uploaded
    return (1 - gate) * _rows(counts + settings.dirichlet_prior, rng) + gate * offline


def _rows(alpha: FloatArray, rng: np.random.Generator | None) -> FloatArray:
    if rng is not None:
        # With tiny pseudo-counts a whole row of draws can underflow to 0. The mean then takes over.
        alpha = rng.standard_gamma(alpha) + 1e-200 * alpha
    return alpha * ratio(np.ones(1), alpha.sum(axis=-1, keepdims=True))
