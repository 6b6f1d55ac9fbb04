"""Each site's energy and delay cost in each state, estimated with the help of the whole fleet.

This module makes sites of any size comparable, and decides how far to believe each. ``hierarchy`` does the fitting.
"""

from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, lower_median, ratio
from app.bandit.pooling.hierarchy import CONTEXT, Evidence, Prediction, predict
from app.bandit.posterior import Posterior
from app.bandit.savings import DELAY, ENERGY
from app.bandit.sightings import Observation
from app.bandit.states import CORE_HOURS, POWER, UNSEEN

_FIRST_GUESS = 0.15  # of a site's draw, until anyone has reported
_OUTLIER = 4.0  # times the median site's reports, relative to size
_WILDEST_CONTEXT = 4.0  # standard units; further out, a straight line is not to be trusted
# How far above typical a context counts before reports have ranged there.
_LEAST_REACH = np.array([0.75, 1.0, 2.0, 1.0])


@dataclass(frozen=True)
class FleetEstimate:
    """Arrays by site and state, for the present context in the present state and the typical one elsewhere."""

    energy_kwh: Prediction
    delay_cost: FloatArray
    typical_energy_kwh: FloatArray
    """The same mean for the typical context in every state: what later visits will bring."""


def estimate_fleet(posterior: Posterior, observation: Observation | None = None) -> FleetEstimate:
    """Return the hierarchical posterior of every site's savings."""
    site_features, state_features = posterior.sightings.typical_features()
    size_kw = _sizes_kw(site_features[:, POWER])
    centre, unit = np.nan_to_num(site_features), np.ones_like(site_features)
    unit[:, POWER], unit[:, CORE_HOURS] = size_kw, np.where(centre[:, CORE_HOURS] > 0, centre[:, CORE_HOURS], 1.0)

    def standard(features: FloatArray, sites: IntArray | slice) -> FloatArray:
        """Departures from the site's own mean, shape (m, k, F): relative for amounts, absolute for shares."""
        departure = np.nan_to_num((features - centre[sites, None]) / unit[sites, None])
        return np.clip(departure, -_WILDEST_CONTEXT, _WILDEST_CONTEXT)

    weight = posterior.savings.cells["weight"]
    reporters = np.flatnonzero(weight.any(axis=1))
    means, scatter = posterior.savings.moments(reporters, centre[reporters])
    typical, reported = standard(state_features, slice(None)), standard(means[:, :, CONTEXT], reporters)
    traits = _traits(size_kw, site_features)
    draw_kwh = size_kw * posterior.interval_hours
    weight, repeats = weight[reporters], posterior.savings.repeats(reporters)

    shift = np.zeros_like(centre)  # of the present context from the present state's typical one
    state = np.zeros(len(centre), np.intp)
    if observation is not None:
        state, present = np.maximum(0, observation.state), observation.features
        departure = standard(present[:, None], slice(None))[:, 0] - typical[np.arange(len(state)), state]
        reach = np.tile(_LEAST_REACH, (len(centre), 1))
        spread = np.sqrt(ratio(np.einsum("mff->mf", scatter)[:, CONTEXT], repeats[:, None])) / unit[reporters]
        reach[reporters] = np.maximum(_LEAST_REACH, 3 * spread)
        shift = np.where(np.isnan(present) | (observation.state == UNSEEN)[:, None], 0.0, np.minimum(departure, reach))

    def fit(column: int, anchor: float | None) -> tuple[Prediction, FloatArray]:
        squares = (weight * means[:, :, column] ** 2).sum(axis=1) + scatter[:, column, column]
        share = np.sqrt(squares / weight.sum(axis=1)) / draw_kwh[reporters]
        level, excess = _level(share, anchor)
        scale = draw_kwh * level
        scale[reporters] *= excess
        kept = [*range(CONTEXT.stop), column]
        divisor = np.column_stack([unit[reporters], scale[reporters]])
        evidence = Evidence(
            sites=reporters,
            weight=weight,
            context=reported,
            outcome=means[:, :, column] / scale[reporters, None],
            scatter=scatter[:, kept][:, :, kept] / divisor[:, :, None] / divisor[:, None, :],
            repeats=repeats,
            say=excess**-2.0,
        )
        prediction = predict(evidence, typical, traits, posterior.space).times(scale)
        usual = prediction.mean.copy()
        prediction.mean[np.arange(len(state)), state] += np.einsum("nf,nf->n", prediction.slopes, shift)
        return prediction, usual

    energy, typical_energy = fit(ENERGY, anchor=1.0)
    delay = np.maximum(0.0, fit(DELAY, None)[0].mean) if means[:, :, DELAY].any() else np.zeros_like(typical_energy)
    return FleetEstimate(energy, delay, typical_energy)


def _sizes_kw(mean_power_kw: FloatArray) -> FloatArray:
    """Return each site's mean draw. One that has shown none is taken to be of the fleet's median size."""
    known = mean_power_kw > 0
    return np.where(known, mean_power_kw, np.median(mean_power_kw[known]) if known.any() else 1.0)


def _traits(size_kw: FloatArray, site_features: FloatArray) -> FloatArray:
    """Return how each site differs from the median one: in log size, and in the other features' means."""
    traits = site_features.copy()
    traits[:, POWER] = np.log(size_kw)
    intensity = site_features[:, CORE_HOURS] / size_kw
    traits[:, CORE_HOURS] = np.log(np.where(intensity > 0, intensity, np.nan))
    for column in traits.T:
        given = ~np.isnan(column)
        column[:] = np.where(given, column - np.median(column[given]), 0.0) if given.any() else 0.0
    # Logs are squashed to the spread of a share, so that one prior on slopes suits a fleet of any diversity.
    for log in (POWER, CORE_HOURS):
        spread = max(0.3, 1.5 * float(np.median(np.abs(traits[:, log]))) if len(traits) else 0.0)
        traits[:, log] = np.clip(0.3 * traits[:, log] / spread, -0.75, 0.75)
    return traits


def _level(share: FloatArray, anchor: float | None) -> tuple[float, FloatArray]:
    """Return the fleet's usual report per unit of draw, and how many times each site's exceed what is plausible.

    A site past that bound is measured on a scale of its own and loses its say in the fleet's fit. The ``anchor``
    joins the vote on what is plausible (no site saves more than it draws), so that a lone absurd reporter loses it.
    """
    positive = share > 0
    if not positive.any():
        return _FIRST_GUESS, np.ones_like(share)
    voters = share[positive] if anchor is None else np.append(share[positive], anchor)
    median = lower_median(voters)
    excess = np.maximum(1.0, share / (_OUTLIER * median))
    say = positive * excess**-2.0
    level = ratio((say * share / excess).sum() + 1e-3 * median, np.asarray(say.sum() + 1e-3))
    return float(level), excess
