"""flexcall's own baseline: a robust regression of each coming hour on the load up to a cut-off.

The cut-off is an hour before the call, or when the site was told if that was earlier. So nothing that a site does
once it knows of a call can move its baseline. The regression is fitted at every hour of the look-back.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.bandit.arrays import FloatArray, IntArray
from app.metering.history import STEPS_AN_HOUR, Estimate, History, Lacking, mean_of_known, running_mean, spread_of

NAME = "fitted"
_HOUR, _DAY = STEPS_AN_HOUR, 24 * STEPS_AN_HOUR
_STALEST = 3 * _DAY
_PATTERN_DAYS = 14
_HUBER, _PASSES, _RIDGE_HOURS = 2.0, 3, 4.0
_FAR = 2.0  # times the median distance from the usual levels
_BLEND = 0.6  # of the spread, that does not depend on the last hours


def estimate(history: History) -> Estimate:
    before = len(history.load_kw)
    load_kw = np.where(history.was_warned, np.nan, history.clean_kw)[: before - max(_HOUR, history.notice_steps)]
    known = np.flatnonzero(~np.isnan(load_kw))
    if not len(known) or known[-1] < len(load_kw) - _STALEST:
        raise Lacking("it needs readings from the three days before the site was told, outside calls and their rebound")
    load_kw = load_kw[known[0] : known[-1] + 1]
    hourly_kw, origins = running_mean(load_kw, _HOUR), np.arange((len(load_kw) - 1) % _HOUR, len(load_kw), _HOUR)
    # From an origin to the end of each hour that is wanted.
    leads = before - 1 - known[-1] + _HOUR * np.arange(1, -(-history.steps // _HOUR) + 1)
    last_kw, terms = _terms(load_kw, hourly_kw, origins, leads)
    changes_kw = _at(hourly_kw, origins + leads[:, None]) - last_kw
    fit_kw = _regress(terms, changes_kw)

    share = np.clip(history.call_steps - _HOUR * np.arange(len(leads)), 0, _HOUR) / history.call_steps
    errors_kw = share[share > 0] @ (fit_kw - changes_kw)[share > 0]
    days = np.unique(history.calendar.days_back[known])[::-1]
    return Estimate(
        np.repeat(last_kw[-1] + fit_kw[:, -1], _HOUR)[: history.steps],
        _spread_kw(errors_kw, np.abs(np.diff(last_kw, prepend=np.nan)), float(last_kw[-1])),
        [history.calendar.dates[back] for back in days[days < len(history.calendar.dates)].tolist()],
    )


def _at(values: FloatArray, steps: IntArray) -> FloatArray:
    return np.append(values, np.nan)[np.where((steps >= 0) & (steps < len(values)), steps, -1)]


def _median_of_known(rows: FloatArray) -> FloatArray:
    ordered, count = np.sort(rows, axis=-1), (~np.isnan(rows)).sum(axis=-1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, -1) + np.take_along_axis(ordered, count // 2, -1))[..., 0] / 2


def _trailing(values: FloatArray, count: int, every: int = 1) -> FloatArray:
    """Return for each value a row of itself and the ones before it."""
    reach = (count - 1) * every
    return sliding_window_view(np.concatenate([np.full(reach, np.nan), values]), reach + 1)[:, ::every]


def _terms(
    load_kw: FloatArray, hourly_kw: FloatArray, origins: IntArray, leads: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the last hour's load at each origin, and what may predict the change from it: (leads, origins, terms)."""
    last_kw = np.where(np.isnan(hourly_kw[origins]), load_kw[origins], hourly_kw[origins])
    day_kw = _median_of_known(_trailing(last_kw, 24))
    week_kw = _median_of_known(_trailing(day_kw, 7, every=24))
    levels = (
        np.column_stack([load_kw[origins], running_mean(load_kw, 3 * _HOUR)[origins], day_kw, week_kw])
        - last_kw[:, None]
    )

    # The daily pattern: how far each hour has lately stood from its day's level, as known at the origin.
    usual_kw = _median_of_known(_trailing(last_kw - day_kw, _PATTERN_DAYS, every=24))
    hours, at = np.round(leads / _HOUR).astype(int)[:, None], np.arange(len(origins))
    pattern_kw = _at(usual_kw, at + hours - 24 * -(-hours // 24))
    terms = np.empty((len(leads), len(origins), levels.shape[1] + 2))
    terms[..., :-2], terms[..., -2], terms[..., -1] = levels, pattern_kw, usual_kw
    return last_kw, np.nan_to_num(terms)


def _regress(terms: FloatArray, changes_kw: FloatArray) -> FloatArray:
    """Return the fitted changes. Huber's weights keep an outage from steering them, and with no data they are 0."""
    is_known, changes_kw = ~np.isnan(changes_kw), np.nan_to_num(changes_kw)
    count, fit_kw = np.maximum(1, is_known.sum(axis=1, keepdims=True)), np.zeros_like(changes_kw)
    # An hour that is far from its day's and week's usual, as in an outage, has great leverage, and so little say.
    away_kw = np.abs(terms[0, :, 2:4] + terms[0, :, -1:]).sum(axis=1)
    say = is_known / np.maximum(1, away_kw / (_FAR * np.median(away_kw) + 1e-9)) ** 2
    for _ in range(_PASSES):
        misses_kw = np.abs(changes_kw - fit_kw) * is_known
        usual_kw = misses_kw.sum(axis=1, keepdims=True) / count + 1e-9
        weighted = terms.transpose(0, 2, 1) * (say / np.maximum(1, misses_kw / (_HUBER * usual_kw)))[:, None]
        information = weighted @ terms + _RIDGE_HOURS * usual_kw[:, :, None] ** 2 * np.eye(terms.shape[2])
        information += 1e-9 * information * np.eye(terms.shape[2])
        fit_kw = (terms @ np.linalg.solve(information, weighted @ changes_kw[:, :, None]))[..., 0]
    return fit_kw


def _spread_kw(errors_kw: FloatArray, moves_kw: FloatArray, level_kw: float) -> float:
    """Return the size of past errors, the greater for a load that has been restless in the last hours."""
    lately_kw, usual_kw = running_mean(moves_kw, 8), float(np.nan_to_num(mean_of_known(moves_kw)))
    scale = (
        np.nan_to_num(_BLEND + (1 - _BLEND) * lately_kw / usual_kw, nan=1.0) if usual_kw > 0 else np.ones(len(moves_kw))
    )
    # Maintenance and jobs keep office hours, so errors from about the same time of day count most.
    weight = np.where((np.arange(len(errors_kw))[::-1] + 2) % 24 <= 4, 1.0, 0.1)
    return spread_of(errors_kw / scale * np.sqrt(weight / weight.mean()), level_kw) * float(scale[-1])
