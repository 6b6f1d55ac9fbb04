"""Laying timed quotes on one grid of intervals and locations."""

from dataclasses import dataclass

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, runs
from app.files.errors import InputError
from app.files.prices.quotes import MOST_PRICES, Quotes
from app.files.prices.series import Prices
from app.files.prices.timing import Timed

_LONGEST_REDISPATCH_S = 900


@dataclass(frozen=True)
class _Pieces:
    """Stretches of time that each lie within one interval of the grid."""

    at: IntArray
    """Which of the timed quotes each comes from."""
    interval: IntArray
    seconds: IntArray


def lay_out(source: str, found: Quotes, names: list[str], location: IntArray, timed: Timed) -> Prices:
    price, location = np.asarray(found.price)[timed.quote], location[timed.quote]
    if np.isnan(price).all():
        raise InputError(f"{source}: it holds no prices")
    length_s = _lengths(found, timed)
    # A stamp that is off the grid belongs to the interval in which it falls.
    end_s = np.where(timed.is_since_last, -(-timed.stamp_s // length_s) * length_s, timed.stamp_s)
    start_s = np.where(timed.is_end, end_s - length_s, end_s)
    step_s = _step(source, found, timed, start_s, length_s)
    from_s = np.where(timed.is_since_last, _since(timed, start_s, step_s), start_s)
    to_s = np.where(timed.is_since_last, timed.stamp_s, start_s + length_s)

    used, column = np.unique(location, return_inverse=True)
    first_s = int(start_s.min())
    intervals = int((start_s + length_s).max() - first_s) // step_s
    if intervals * len(used) > 2 * MOST_PRICES:
        raise found.error(timed.quote[start_s.argmax()], f"the times span {intervals:,} intervals; is a date mistyped?")
    once = _once_each(found, timed, names, location, (to_s - first_s) * len(used) + column, price)
    pieces = _split(once, from_s[once] - first_s, to_s[once] - first_s, step_s)
    cell = pieces.interval * len(used) + column[pieces.at]
    per_mwh = np.bincount(cell, price[pieces.at] * (pieces.seconds / step_s), intervals * len(used)).astype(float)
    per_mwh[np.bincount(cell, pieces.seconds, len(per_mwh)) != step_s] = np.nan
    if (pieces.seconds < step_s).any():
        found.notes.append(f"prices between the {step_s // 60}-minute marks were weighted by the time that they held")
    own_minutes = np.full(intervals, step_s // 60)
    own_minutes[pieces.interval] = length_s[pieces.at] // 60

    order = np.argsort(np.array(names, object)[used])
    return Prices(
        [names[at] for at in used[order]],
        first_s,
        step_s // 60,
        per_mwh.reshape(intervals, len(used))[:, order],
        timed.timezone,
        source,
        tuple(dict.fromkeys(found.notes)),
        own_minutes if (own_minutes > step_s // 60).any() else None,
    )


def _commonest(values: IntArray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _lengths(found: Quotes, timed: Timed) -> IntArray:
    """Return each quote's length. Where none is stated, it is the spacing of the stamps, which may change once."""
    if (is_stated := timed.length_s > 0).all():
        return timed.length_s
    stamps_s = np.unique(timed.stamp_s[~is_stated])
    if not len(gaps_s := np.diff(stamps_s)):
        if not is_stated.any():
            raise found.error(timed.quote[0], "there is only one time and no end, so the interval's length is unknown")
        return np.where(is_stated, timed.length_s, _commonest(timed.length_s[is_stated]))
    inferred_s = np.full(len(timed.quote), _commonest(gaps_s))
    change = int(np.argmax(gaps_s % gaps_s[0] != 0))
    if change >= 2 and len(gaps_s) - change >= 2:
        coarse_s, fine_s = int(gaps_s[0]), _commonest(gaps_s[change:])
        if _commonest(gaps_s[:change]) == coarse_s > fine_s == gaps_s[change] == gaps_s[change + 1]:
            inferred_s = np.where(timed.stamp_s < stamps_s[change] + timed.is_end, coarse_s, fine_s)
    return np.where(is_stated, timed.length_s, inferred_s)


def _step(source: str, found: Quotes, timed: Timed, start_s: IntArray, length_s: IntArray) -> int:
    step_s, *longer_s = np.unique(length_s).tolist()
    if step_s % 60 or not 0 < step_s <= 86400:
        raise found.error(
            timed.quote[0], f"the intervals last {step_s} seconds, which is not whole minutes up to a day"
        )
    for each_s in longer_s:
        starts_s, others_s = np.unique(start_s[length_s == each_s]), np.unique(start_s[length_s < each_s])
        overlap = np.searchsorted(others_s, starts_s) != np.searchsorted(others_s, starts_s + each_s)
        if each_s % step_s or each_s > 86400 or overlap.any():
            mixed = f"{step_s / 60:g} and {each_s / 60:g}"
            raise InputError(f"{source}: it mixes intervals of {mixed} minutes; keep to one market")
        found.notes.append(f"it has intervals of {each_s // 60} minutes too, which count as several of {step_s // 60}")
    is_stray: BoolArray = start_s % step_s != _commonest(start_s % step_s)
    if is_stray.any():
        raise found.error(
            timed.quote[is_stray.argmax()], f"this time is off the {step_s // 60}-minute grid of the others"
        )
    return int(step_s)


def _since(timed: Timed, start_s: IntArray, step_s: int) -> IntArray:
    """Return the stamp before each. One that lies further back than a dispatch can last leaves a gap instead."""
    if not timed.is_since_last.any():
        return start_s
    stamps_s = np.concatenate([[0], np.unique(timed.stamp_s)])
    last_s = stamps_s[np.searchsorted(stamps_s, timed.stamp_s) - 1]
    is_redispatch = (last_s % step_s != 0) | (timed.stamp_s % step_s != 0)
    holds = timed.stamp_s - last_s <= np.where(is_redispatch, _LONGEST_REDISPATCH_S, step_s)
    return np.where(holds, last_s, start_s)


def _once_each(
    found: Quotes, timed: Timed, names: list[str], location: IntArray, key: IntArray, price: FloatArray
) -> IntArray:
    """Return the first priced quote for each place and time. Any later one must agree with it."""
    priced = np.flatnonzero(~np.isnan(price))
    _, firsts, first_of = np.unique(key[priced], return_index=True, return_inverse=True)
    original = priced[firsts[first_of]]
    if len(clashes := np.flatnonzero(price[priced] != price[original])):
        later, earlier = priced[clashes[0]], original[clashes[0]]
        raise found.error(
            timed.quote[later],
            f"{names[location[later]]} has the price {price[later]:g}, and"
            f" {found.line_of(timed.quote[earlier], timed.quote[later])} gives it {price[earlier]:g} for the same time",
        )
    if repeats := len(priced) - len(firsts):
        found.notes.append(f"{repeats:,} prices stand twice, and were counted once")
    return priced[firsts]


def _split(at: IntArray, from_s: IntArray, to_s: IntArray, step_s: int) -> _Pieces:
    first = from_s // step_s
    whose, interval = runs(first, (to_s - 1) // step_s - first + 1)
    seconds = np.minimum(to_s[whose], (interval + 1) * step_s) - np.maximum(from_s[whose], interval * step_s)
    return _Pieces(at[whose], interval, seconds)
