"""Keeping one wild value from steering anything.

A value is wild if it is physically far-fetched and nothing else bears it out. Whatever a site repeats is believed, so
a site that really is huge, or really has grown, is still learned. Ordinary values pass through untouched.

New values are screened before they are learned. Statistics that hold a wild one already are masked while they are
used, until the site's next context or report mends them.
"""

from dataclasses import replace

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, lower_median, ratio
from app.bandit.posterior import Posterior
from app.bandit.savings import DELAY, ENERGY, KWH_PER_MWH, Savings
from app.bandit.sightings import Observation, Sightings
from app.bandit.states import AMOUNTS, POWER

_APART = 10.0  # times what is usual
_APART_AT_FIRST = 300.0  # times the median site, for a site of which nothing else is known
_DRAWS = 3.0  # no site saves more than it draws, but its load may have risen since its context
_LEAST_PRICE_PER_MWH = 30.0  # at which a draw is valued, or in a cheap hour every delay cost would look wild


def _site_means(sightings: Sightings) -> FloatArray:
    weight, mean = sightings.cells["weight"][..., AMOUNTS], sightings.cells["mean"][..., AMOUNTS]
    return ratio(np.einsum("nsa,nsa->na", weight, mean), np.einsum("nsa->na", weight), np.nan)


def _usual_amounts(sightings: Sightings, means: FloatArray) -> FloatArray:
    """Return the median of each site's last three amounts, and never less than the median site's, shape (n, 2)."""
    oldest, older, newest = np.moveaxis(sightings.summary["recent_amounts"].astype(float), 1, 0)
    fleet = np.array([lower_median(each[each > 0]) for each in np.where(np.isnan(means), newest, means).T])
    is_first = np.isnan(older) & np.isnan(means)
    older = np.where(np.isnan(older), means, older)
    older = np.where(is_first & (newest <= _APART_AT_FIRST * fleet), newest, older)
    oldest, older = (np.where(np.isnan(each), fleet, each) for each in (oldest, older))
    newest = np.where(np.isnan(newest), older, newest)
    return np.fmax(fleet, np.maximum(np.minimum(oldest, older), np.minimum(np.maximum(oldest, older), newest)))


def screen_contexts(sightings: Sightings, observation: Observation) -> tuple[Observation, FloatArray]:
    """Return the observation with what is usual in place of each wild amount, and those usual amounts."""
    sites, amounts = np.flatnonzero(sightings.is_news(observation)), observation.features[:, AMOUNTS]
    means, recent = _site_means(sightings), sightings.summary["recent_amounts"]
    recent[sites] = np.concatenate([recent[sites, 1:], amounts[sites, None]], axis=1)
    usual = _usual_amounts(sightings, means)

    here = sites, observation.state[sites], AMOUNTS
    spoiled = sightings.cells["mean"][here] > _APART * usual[sites]
    if spoiled.any():
        for name in ("weight", "mean"):
            sightings.cells[name][here] *= ~spoiled

    wild = amounts > _APART * np.fmax(usual, np.where(means > _APART * usual, np.nan, means))
    if not wild.any():
        return observation, usual
    features = observation.features.copy()
    features[:, AMOUNTS] = np.where(wild, np.where(np.isnan(means) | (means > _APART * usual), usual, means), amounts)
    return replace(observation, features=features), usual


def believed(posterior: Posterior, price_per_mwh: FloatArray | float, usual: FloatArray | None = None) -> Posterior:
    """Return the posterior as it may be used: itself, unless it holds a wild value."""
    sightings, savings = posterior.sightings, posterior.savings
    usual = _usual_amounts(sightings, _site_means(sightings)) if usual is None else usual
    if (spoiled := sightings.cells["mean"][..., AMOUNTS] > _APART * usual[:, None]).any():
        sightings = replace(sightings, cells=sightings.cells.copy())
        for name in ("weight", "mean"):
            sightings.cells[name][..., AMOUNTS] *= ~spoiled

    reporters = np.flatnonzero(savings.cells["weight"].any(axis=1))
    price = np.broadcast_to(price_per_mwh, len(posterior))[reporters]
    unheard = reporters[is_spoiled(savings, reporters, posterior.interval_hours, price)]
    misplaced = np.any(savings.cells["mean"][reporters, :, AMOUNTS] > _APART * usual[reporters, None], axis=1)
    if len(unheard) or misplaced.any():
        savings = Savings(savings.summary.copy(), savings.cells.copy())
        for amount, feature in enumerate(range(AMOUNTS.start, AMOUNTS.stop, AMOUNTS.step)):
            sites = reporters[misplaced[:, amount]]
            savings.level(sites, feature, usual[sites, amount])
        savings.forget(unheard)
    if sightings is posterior.sightings and savings is posterior.savings:
        return posterior
    return replace(posterior, sightings=sightings, savings=savings)


def _worth(kwh: FloatArray, price_per_mwh: FloatArray) -> FloatArray:
    return kwh * np.fmax(np.abs(price_per_mwh), _LEAST_PRICE_PER_MWH) / KWH_PER_MWH


def is_spoiled(savings: Savings, sites: IntArray, interval_hours: float, price_per_mwh: FloatArray) -> BoolArray:
    """Return whether each site's reports are larger than its draw allows, and owe that to one or a few of them."""
    sizes, roots = savings.sizes(sites, [POWER, ENERGY, DELAY])
    weight = savings.cells["weight"][sites].sum(axis=1)
    reports = ratio(weight**2, savings.cells["weight_squares"][sites].sum(axis=1))
    draw_kwh = sizes[:, 0] * interval_hours
    draw = np.column_stack([draw_kwh, _worth(np.maximum(draw_kwh, roots[:, 1]), price_per_mwh)])
    evenness = ratio(sizes, roots)[:, 1:] ** 2  # 1 if all reports are alike, and 1/n if one of n makes up the sum
    alone = (evenness * reports[:, None] < 1.5) & (roots[:, 1:] > _DRAWS * draw)
    return np.any(alone | ((evenness < 0.2) & (roots[:, 1:] > draw)), axis=1)


def are_suspect(
    savings: Savings, sites: IntArray, tickets: Records, figures: FloatArray, interval_hours: float
) -> BoolArray:
    """Return which new reports might be wild, given their energy and delay (m, 2). ``screen_reports`` can tell."""
    draw_kwh = tickets["features"][:, POWER] * interval_hours
    draw = np.column_stack([draw_kwh, _worth(draw_kwh, tickets["price_per_mwh"])])
    return np.any(np.abs(figures) > _DRAWS * np.maximum(draw, savings.sizes(sites, [ENERGY, DELAY])[1]), axis=1)


def screen_reports(tickets: Records, figures: FloatArray, interval_hours: float) -> FloatArray:
    """Return all of one site's energies and delay costs (m, 2), with NaN for a wild energy and a usual delay cost."""
    saved_kwh, delay_cost = figures.T
    draw_kwh = tickets["features"][:, POWER] * interval_hours
    # The draw has a vote, so that a lone report does not bear itself out.
    usual_kwh = lower_median(np.append(np.abs(saved_kwh[~np.isnan(saved_kwh)]), lower_median(draw_kwh)))
    worth = _worth(np.maximum(draw_kwh, usual_kwh), tickets["price_per_mwh"])
    usual_cost = lower_median(np.append(delay_cost, lower_median(worth)))
    return np.column_stack(
        [
            np.where(np.abs(saved_kwh) > np.maximum(_DRAWS * draw_kwh, _APART * usual_kwh), np.nan, saved_kwh),
            np.where(delay_cost > np.maximum(_DRAWS * worth, _APART * usual_cost), usual_cost, delay_cost),
        ]
    )
