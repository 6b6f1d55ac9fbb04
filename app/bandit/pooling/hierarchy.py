"""A hierarchical Gaussian regression, fitted from sufficient statistics.

Outcomes are scaled so that the fleet's usual one is about 1. For site i in state s with context x:

    outcome = m + level_i + gain_i·m + slopes_i·x + residual_is + noise,   m = β·(1, x, traits_i, position_s) + effect_s

β and the state effects are the fleet's. The spreads of all the other terms are estimated by MacKay's fixed-point
updates, each held toward a weak prior, so the model pools only as far as the sites turn out to be alike.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, ratio, spread_out
from app.bandit.states import FEATURES, POWER, StateSpace

CONTEXT = slice(0, len(FEATURES))
_SITES_TO_FIT = 300  # the fleet's few parameters gain nothing from more, and the fit's cost stays flat
_PASSES = 4

# Prior standard deviations. They were chosen on the synthetic families in simulator/sites/families.py.
_SLOPE_SD = np.array([0.5, 0.25, 0.12, 0.25])
_TRAIT_SD, _POSITION_SD, _STATE_SD = 0.45, 0.1, 0.13
_LEVEL, _GAIN, _SLOPES = 0, 1, slice(2, None)
_SITE_SD = np.array([0.045, 0.11, 0.07, 0.07, 0.025, 0.07])
_RESIDUAL_SD, _NOISE_SD = 0.45, 0.12
_PRIOR_WEIGHT = 0.8  # each prior spread counts as this many observations
_USUAL_RESIDUAL_SD = 0.3


@dataclass(frozen=True)
class Evidence:
    """The m sites that have reported. A cell is one state of one site."""

    sites: IntArray
    weight: FloatArray
    """Reports in each cell, shape (m, S)."""
    context: FloatArray
    """Their mean context, shape (m, S, F)."""
    outcome: FloatArray
    """Their mean outcome, shape (m, S)."""
    scatter: FloatArray
    """Of context and outcome about those means, shape (m, F + 1, F + 1)."""
    repeats: FloatArray
    say: FloatArray
    """From 0 to 1: how much each site counts in the fleet's parameters."""

    def take(self, rows: IntArray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Prediction:
    """Arrays of shape (n, S), but for ``slopes``, which is (n, F)."""

    mean: FloatArray
    site_sd: FloatArray
    """Doubt about the mean that a report from any of the site's states would lessen."""
    state_sd: FloatArray
    """Doubt that only reports from this state would lessen."""
    noise_sd: FloatArray
    """The spread of one outcome about the true mean."""
    shared_sd: FloatArray
    """Doubt that errs the same way at all sites, and so does not average out over many."""
    slopes: FloatArray

    @property
    def mean_sd(self) -> FloatArray:
        return np.hypot(self.site_sd, self.state_sd)

    def times(self, scale: FloatArray) -> Self:
        return type(self)(*((getattr(self, field.name).T * scale).T for field in fields(self)))


@dataclass
class _Fleet:
    """The parameters that all sites share."""

    beta: FloatArray
    level_var: float
    effect: FloatArray
    effect_var: FloatArray
    site_var: FloatArray
    state_var: float = _STATE_SD**2
    residual_var: float = _RESIDUAL_SD**2
    noise_var: float = _NOISE_SD**2

    @property
    def slopes(self) -> FloatArray:
        return self.beta[CONTEXT]

    @property
    def looseness(self) -> float:
        """A factor on every prior spread: where context explains little, the other terms may be far from usual too."""
        return min(1.6, max(0.5, self.residual_var**0.5 / _USUAL_RESIDUAL_SD))


@dataclass(frozen=True)
class _SiteFit:
    """The posterior of the sites' own terms, given the fleet's."""

    terms: FloatArray
    mean: FloatArray
    covariance: FloatArray
    precision: FloatArray
    """Of each cell's mean outcome, and 0 where it has none."""
    noise_var: FloatArray
    unexplained: FloatArray


def _design(context: FloatArray, traits: FloatArray, space: StateSpace) -> FloatArray:
    """Return the columns that β multiplies: context, 1, traits, a curve in the position, and the group."""
    sites, states, _ = context.shape
    along = 2 * space.progress() - 1
    groups = np.repeat(np.eye(space.groups), space.positions, axis=0)[:, : space.groups if space.groups > 1 else 0]
    by_state = np.column_stack([along, 1.5 * along**2 - 0.5, groups])
    by_site = np.column_stack([np.ones(sites), traits])
    design = np.empty((sites, states, CONTEXT.stop + by_site.shape[1] + by_state.shape[1]))
    design[:, :, CONTEXT] = context
    design[:, :, CONTEXT.stop : -by_state.shape[1]] = by_site[:, None]
    design[:, :, -by_state.shape[1] :] = by_state
    return design


def _own_terms(expected: FloatArray, context: FloatArray) -> FloatArray:
    terms = np.empty((*expected.shape, len(_SITE_SD)))
    terms[:, :, _LEVEL], terms[:, :, _GAIN], terms[:, :, _SLOPES] = 1.0, expected, context
    return terms


def _leftover(scatter: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return the sum of squares within cells that these slopes, shape (m, F), do not explain."""
    contrast = np.column_stack([slopes, np.full(len(slopes), -1.0)])
    return np.maximum(0.0, np.einsum("mi,mij,mj->m", contrast, scatter, contrast))


def _site_noise_var(fleet: _Fleet, evidence: Evidence, slopes: FloatArray) -> FloatArray:
    """Return each site's own noise, held toward the fleet's."""
    held = 2 * _PRIOR_WEIGHT
    return (_leftover(evidence.scatter, slopes) + held * fleet.noise_var) / (evidence.repeats + held)


def _fit_sites(fleet: _Fleet, evidence: Evidence, expected: FloatArray, own_slopes: FloatArray) -> _SiteFit:
    noise_var = _site_noise_var(fleet, evidence, fleet.slopes + own_slopes)
    precision = evidence.weight / (evidence.weight * fleet.residual_var + noise_var[:, None])
    terms, gap = _own_terms(expected, evidence.context), evidence.outcome - expected
    weighted = terms.transpose(0, 2, 1) * precision[:, None, :]
    within = evidence.scatter / noise_var[:, None, None]
    information = weighted @ terms + np.diag(1 / fleet.site_var)
    information[:, _SLOPES, _SLOPES] += within[:, CONTEXT, CONTEXT]
    pull = np.einsum("mks,ms->mk", weighted, gap)
    pull[:, _SLOPES] += within[:, CONTEXT, -1] - within[:, CONTEXT, CONTEXT] @ fleet.slopes
    covariance = _inverse(information)
    mean = np.einsum("mjk,mk->mj", covariance, pull)
    return _SiteFit(terms, mean, covariance, precision, noise_var, gap - np.einsum("msk,mk->ms", terms, mean))


def _inverse(information: FloatArray) -> FloatArray:
    """Invert positive definite matrices, with a ridge that keeps the worst-conditioned ones invertible."""
    diagonal = np.einsum("...ii->...i", information)
    diagonal *= 1 + 1e-9
    return np.linalg.inv(information)


def _respread(squares: FloatArray | float, determined: FloatArray | float, prior_sd: FloatArray | float) -> FloatArray:
    return np.asarray((squares + _PRIOR_WEIGHT * prior_sd**2) / (np.maximum(determined, 0.0) + _PRIOR_WEIGHT))


def _fit_fleet(evidence: Evidence, design: FloatArray) -> tuple[_Fleet, FloatArray]:
    """Return the fleet's parameters, and these sites' own slopes."""
    _, states, columns = design.shape
    intercept = CONTEXT.stop
    prior_mean, prior_sd = np.zeros(columns), np.full(columns, _POSITION_SD)
    prior_mean[[POWER, intercept]] = 1.0  # until shown otherwise, savings go with power
    prior_sd[: 2 * intercept + 1] = [*_SLOPE_SD, 1.0, *[_TRAIT_SD] * intercept]
    fleet = _Fleet(prior_mean, 0.25, np.zeros(states), np.full(states, _STATE_SD**2), _SITE_SD**2)
    say, own_slopes = evidence.say, np.zeros((len(evidence.say), intercept))
    if not len(say):
        return fleet, own_slopes

    for _ in range(_PASSES):
        site = _fit_sites(fleet, evidence, design @ fleet.beta + fleet.effect, own_slopes)

        # A Newton step for β, with the sites' own terms integrated out.
        weighted = design.transpose(0, 2, 1) * site.precision[:, None, :]
        within = evidence.scatter / site.noise_var[:, None, None]
        cross = weighted @ site.terms
        cross[:, CONTEXT, _SLOPES] += within[:, CONTEXT, CONTEXT]
        response = site.covariance @ cross.transpose(0, 2, 1)
        information = weighted @ design - cross @ response
        information[:, CONTEXT, CONTEXT] += within[:, CONTEXT, CONTEXT]
        pull = np.einsum("mps,ms->mp", weighted, site.unexplained)
        slopes = fleet.slopes + site.mean[:, _SLOPES]
        pull[:, CONTEXT] += within[:, CONTEXT, -1] - np.einsum("mij,mj->mi", within[:, CONTEXT, CONTEXT], slopes)
        prior_precision = (fleet.looseness * prior_sd) ** -2.0
        covariance = _inverse(np.einsum("m,mij->ij", say, information) + np.diag(prior_precision))
        step = covariance @ (say @ pull + (prior_mean - fleet.beta) * prior_precision)
        fleet.beta, fleet.level_var = fleet.beta + step, abs(float(covariance[intercept, intercept]))
        own = site.mean - response @ step
        own_slopes = own[:, _SLOPES]
        unexplained = site.unexplained - design @ step - np.einsum("msk,mk->ms", site.terms, own - site.mean)

        heard = say[:, None] * site.precision
        fleet.effect_var = 1 / (heard.sum(axis=0) + 1 / fleet.state_var)
        effect = fleet.effect_var * (heard * (unexplained + fleet.effect)).sum(axis=0)
        unexplained, fleet.effect = unexplained + fleet.effect - effect, effect

        leverage = site.precision * (np.einsum("msk,msk->ms", site.terms @ site.covariance, site.terms))
        free = np.maximum(0.0, 1 - leverage) * (1 - heard * fleet.effect_var)
        kept = fleet.residual_var * site.precision
        own_var = np.einsum("mkk->mk", site.covariance)
        leftover = _leftover(evidence.scatter, fleet.slopes + own_slopes)
        # A site's noise counts as a few reports at most, so that one noisy site does not set the fleet's.
        voice = say * ratio(np.minimum(evidence.repeats, 10.0), evidence.repeats)
        fleet.residual_var = float(
            _respread(say @ ((kept * unexplained) ** 2).sum(axis=1), say @ (kept * free).sum(axis=1), _RESIDUAL_SD)
        )
        fleet.state_var = float(
            _respread(effect @ effect, (1 - fleet.effect_var / fleet.state_var).sum(), fleet.looseness * _STATE_SD)
        )
        fleet.site_var = _respread(say @ own**2, say @ (1 - own_var / fleet.site_var), fleet.looseness * _SITE_SD)
        fleet.noise_var = float(_respread(voice @ leftover, voice @ evidence.repeats, _NOISE_SD))
    return fleet, own_slopes


def predict(evidence: Evidence, context: FloatArray, traits: FloatArray, space: StateSpace) -> Prediction:
    """Return the posterior outcome for every site and state at ``context``, shape (n, S, F)."""
    sites = evidence.sites
    sampled = spread_out(len(sites), _SITES_TO_FIT)
    reported = _design(evidence.context, traits[sites], space)
    fleet, sampled_slopes = _fit_fleet(evidence.take(sampled), reported[sampled])

    mean = _design(context, traits, space) @ fleet.beta + fleet.effect
    terms = _own_terms(mean, context)
    site_var = terms**2 @ fleet.site_var
    state_var = np.broadcast_to(fleet.residual_var + fleet.effect_var, mean.shape).copy()
    noise_var = np.full(len(mean), fleet.noise_var)
    slopes = np.tile(fleet.slopes, (len(mean), 1))
    prior_var = site_var + state_var
    usual_square = np.ones(len(mean))

    own_slopes = np.zeros((len(sites), CONTEXT.stop))
    own_slopes[sampled] = sampled_slopes
    site = _fit_sites(fleet, evidence, reported @ fleet.beta + fleet.effect, own_slopes)
    kept = fleet.residual_var * site.precision  # how far a cell's own reports overrule the model
    mean[sites] += np.einsum("msk,mk->ms", terms[sites], site.mean) + kept * site.unexplained
    lever = terms[sites] - kept[:, :, None] * site.terms
    site_var[sites] = np.maximum(0.0, np.einsum("msk,msk->ms", lever @ site.covariance, lever))
    state_var[sites] = (1 - kept) * (fleet.residual_var + (1 - kept) * fleet.effect_var)
    slopes[sites] += site.mean[:, _SLOPES]
    noise_var[sites] = _site_noise_var(fleet, evidence, slopes[sites])
    usual_square[sites] = (evidence.weight * mean[sites] ** 2).sum(axis=1) / evidence.weight.sum(axis=1)

    # Noise is taken to be half fixed and half in proportion to the outcome.
    shape = 0.5 + 0.5 * np.minimum(ratio(mean**2, usual_square[:, None], 1.0), 25.0)
    return Prediction(
        mean=mean,
        site_sd=np.sqrt(site_var),
        state_sd=np.sqrt(np.maximum(0.0, state_var)),
        noise_sd=np.sqrt(noise_var[:, None] * shape),
        # An error in the fleet's level reaches a cell only as far as its own reports have not overruled it.
        shared_sd=np.sqrt(fleet.level_var) * np.minimum(1.0, (site_var + state_var) / prior_var),
        slopes=slopes,
    )
