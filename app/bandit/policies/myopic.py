"""The paper's two Thompson baselines, which look no further than the present round."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.bandit.gaussian import FleetScale, GaussianPrior, StateRewards
from app.bandit.policies.base import Policy, Scores
from app.bandit.savings import KWH_PER_MWH
from app.bandit.states import FEATURES
from app.bandit.view import RoundView


class StateThompson(GaussianPrior, Policy):
    """A draw from the present state's reward posterior."""

    name: Literal["state-thompson"] = "state-thompson"

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        return Scores(StateRewards(view, self).draw(rng)[view.sites, view.state])


class LinearThompson(GaussianPrior, Policy):
    """xᵀθ for a draw of θ, from a Bayesian linear model per site on its context and its position in the queue."""

    name: Literal["linear-thompson"] = "linear-thompson"
    coefficient_sd: float = Field(5.0, ge=1e-3, le=1e3, description="Prior spread of each coefficient.")

    def score(self, view: RoundView, rng: np.random.Generator) -> Scores:
        sites, scale, context = view.sites, FleetScale.of(view), slice(0, len(FEATURES))
        means, scatter = view.posterior.savings.moments(sites, np.tile(scale.middle, (len(sites), 1)))
        weight, progress = view.posterior.savings.cells["weight"][sites], view.posterior.space.progress()
        worth = scale.tenths_per_dollar * np.column_stack(
            [view.price_per_mwh[sites] / KWH_PER_MWH, -np.ones(len(sites))]
        )

        def design(features: np.ndarray, position: np.ndarray) -> np.ndarray:
            scaled = (np.where(np.isnan(features), scale.middle, features) - scale.low) * scale.per_unit
            ones = np.ones((*scaled.shape[:-1], 1))
            return np.concatenate([np.clip(scaled, -10, 10), ones * position[..., None], ones], axis=-1)

        # XᵀX and Xᵀy: the part between the states' means, then the part within them.
        x = design(means[:, :, context], progress)
        weighted = x.transpose(0, 2, 1) * weight[:, None, :]
        gram, moment = weighted @ x, weighted @ means[:, :, context.stop :]
        gram[:, context, context] += scatter[:, context, context] * np.outer(scale.per_unit, scale.per_unit)
        moment[:, context] += scatter[:, context, context.stop :] * scale.per_unit[:, None]

        # The intercept starts at the fleet's mean reward, less what the first guess makes of the mean context.
        guess = self.guess_weights
        prior_mean = np.array([*guess, 0.0, 10 - guess @ ((scale.middle - scale.low) * scale.per_unit)])
        identity = np.eye(len(prior_mean))
        precision = gram * (1 + 1e-9 * identity) / self.reward_noise**2 + identity / self.coefficient_sd**2
        pull = np.einsum("mfk,mk->mf", moment, worth) / self.reward_noise**2 + prior_mean / self.coefficient_sd**2

        # xᵀθ is Gaussian, so it is drawn directly.
        now = design(view.observation.features[sites], progress[view.state])
        solved = np.linalg.solve(precision, now[:, :, None])[:, :, 0]
        sd = np.sqrt(np.abs(np.einsum("mf,mf->m", solved, now)))
        return Scores(np.einsum("mf,mf->m", solved, pull) + sd * rng.standard_normal(len(sites)))
