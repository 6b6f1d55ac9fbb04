"""Values that hold over stretches of time: a price in $/MWh, or a load in kW. Many series share one array.

Spans are kept in order of series and time. Those of one series do not overlap, and none crosses midnight in UTC.
"""

from typing import Any

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, runs
from app.clock import DAY_US

SPAN = np.dtype(
    [
        ("series", "<i4"),
        ("starts_us", "<i8"),
        ("ends_us", "<i8"),
        ("value", "<f8"),
        ("continues", "?"),  # it was cut from the span before, at midnight
    ]
)


def make(series: Any, starts_us: Any, ends_us: Any, value: Any) -> Records:
    spans = np.zeros(len(value), SPAN)
    spans["series"], spans["starts_us"], spans["ends_us"], spans["value"] = series, starts_us, ends_us, value
    return spans


def order(spans: Records) -> IntArray:
    """Return the positions that put spans in order. Equal ones stay as they came."""
    steps = np.diff(spans["series"])
    if ((steps > 0) | ((steps == 0) & (np.diff(spans["starts_us"]) >= 0))).all():
        return np.arange(len(spans))
    return np.lexsort((spans["starts_us"], spans["series"]))


def first_clash(spans: Records) -> tuple[int, int] | None:
    """Return the positions of two spans, in any order, that say different things of the same time."""
    at = order(spans)
    before, after = spans[at[:-1]], spans[at[1:]]
    clashes = (before["series"] == after["series"]) & (after["starts_us"] < before["ends_us"]) & (before != after)
    pairs = np.sort([at[:-1][clashes], at[1:][clashes]], axis=0)
    return tuple(pairs[:, pairs[1].argmin()].tolist()) if clashes.any() else None


def once_each(spans: Records) -> Records:
    """Return spans that do not clash in order, without repeats."""
    spans = spans[order(spans)]
    return spans[(np.diff(spans["series"], prepend=-1) != 0) | (np.diff(spans["starts_us"], prepend=0) != 0)]


def tidied(spans: Records) -> Records:
    """As ``once_each``, and cut at midnight."""
    spans = once_each(spans)
    first = spans["starts_us"] // DAY_US
    whose, day = runs(first, (spans["ends_us"] - 1) // DAY_US + 1 - first)
    if len(whose) == len(spans):
        return spans
    pieces = spans[whose]
    pieces["continues"] = day > first[whose]
    pieces["starts_us"] = np.maximum(pieces["starts_us"], day * DAY_US)
    pieces["ends_us"] = np.minimum(pieces["ends_us"], (day + 1) * DAY_US)
    return pieces


def joined(spans: Records) -> Records:
    """Undo the cuts at midnight."""
    before, after = spans[:-1], spans[1:]
    goes_on = after["continues"] & (after["starts_us"] == before["ends_us"])
    goes_on &= (after["series"] == before["series"]) & (after["value"] == before["value"])
    whole = spans[np.append(True, ~goes_on)[: len(spans)]]
    whole["ends_us"] = spans["ends_us"][np.append(~goes_on, True)[: len(spans)]]
    return whole


def day_keys(spans: Records) -> IntArray:
    """Return a number for each span's series and day, which rises with both."""
    return (spans["series"].astype(np.int64) << 32) + spans["starts_us"] // DAY_US


def _on_one_line(*parts: Records) -> list[tuple[IntArray, IntArray, IntArray]]:
    """Lay the days of all series end to end. Return each part's starts and ends there, and the way back."""
    keys = [day_keys(part) for part in parts]
    days = np.unique(np.concatenate([each[np.diff(each, prepend=each[:1] - 1) != 0] for each in keys]))
    shifts = [
        (np.searchsorted(days, key) - part["starts_us"] // DAY_US) * DAY_US
        for part, key in zip(parts, keys, strict=True)
    ]
    return [(p["starts_us"] + shift, p["ends_us"] + shift, shift) for p, shift in zip(parts, shifts, strict=True)]


def are_among(new: Records, old: Records) -> BoolArray:
    """Return which of the new spans are there already, with the same times and value."""
    if not len(old):
        return np.zeros(len(new), bool)
    (new_starts, *_), (old_starts, *_) = _on_one_line(new, old)
    twins = old[np.searchsorted(old_starts, new_starts).clip(max=len(old) - 1)]
    return np.all([twins[name] == new[name] for name in ("series", "starts_us", "ends_us", "value")], axis=0)


def painted(old: Records, new: Records) -> Records:
    """Return the new spans, with all that they leave uncovered of the old."""
    if not len(old) or not len(new):
        return np.concatenate([old, new])
    layers = _on_one_line(old, new)
    edges = np.unique(np.concatenate([edge for starts, ends, _ in layers for edge in (starts, ends)]))
    owner = np.full(len(edges) - 1, -1)
    for first, (starts, ends, _) in zip((0, len(old)), layers, strict=True):
        at = np.searchsorted(starts, edges[:-1], "right") - 1
        owner = np.where((at >= 0) & (edges[:-1] < ends[at]), first + at, owner)
    begins = np.flatnonzero(np.diff(owner, prepend=-2))
    stops, kept = np.append(begins[1:], len(owner)), owner[begins] >= 0
    whose = owner[begins[kept]]
    spans, shift = np.concatenate([old, new])[whose], np.concatenate([layer[2] for layer in layers])[whose]
    spans["starts_us"], spans["ends_us"] = edges[begins[kept]] - shift, edges[stops[kept]] - shift
    return spans


def averages(spans: Records, series: Any, starts_us: Any, ends_us: Any) -> tuple[FloatArray, FloatArray]:
    """Return the mean by time in each window, or NaN, and the share of the window that is covered.

    The last three arguments are broadcast together. A window within one span gets that span's value exactly.
    """
    series, starts_us, ends_us = np.broadcast_arrays(series, starts_us, ends_us)
    shape, mean, share = series.shape, np.full(series.size, np.nan), np.zeros(series.size)
    if len(spans) and series.size:
        origin_us, end_us = int(spans["starts_us"].min()), int(spans["ends_us"].max())

        def place(number: Any, at_us: Any) -> IntArray:
            return number.astype(np.int64) * (end_us - origin_us + 1) + at_us.clip(origin_us, end_us) - origin_us

        starts, ends = (place(spans["series"], spans[name]) for name in ("starts_us", "ends_us"))
        opens, closes = (place(series.ravel(), each.ravel()) for each in (starts_us, ends_us))
        first = np.searchsorted(ends, opens, "right")
        window, at = runs(first, np.maximum(0, np.searchsorted(starts, closes) - first))
        overlap_us = np.minimum(ends[at], closes[window]) - np.maximum(starts[at], opens[window])
        covered_us = np.bincount(window, overlap_us, series.size)
        weighted = spans["value"][at] * (overlap_us / np.maximum(1.0, covered_us[window]))
        mean = np.where(covered_us > 0, np.bincount(window, weighted, series.size), np.nan)
        share = covered_us / (ends_us - starts_us).ravel()
    return mean.reshape(shape), share.reshape(shape)
