"""Backward induction over a contract's state and the price's level.

A state is what is left of three allowances: calls today, calls this week, and rounds' worth of energy. Each is held
on a few knots, and interpolated between them. A later call is one jump, with its length and the rest after it, so
those add nothing to the state. Later calls start at rounds 1, 1 + stride, 1 + 2 stride and so on.
"""

from typing import Any

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.bandit.compiling import compiled
from app.bandit.simd import LANES, if_less, load, splat, store
from app.timing.forecast import LEVELS

_LEVELS = len(LEVELS)
assert _LEVELS == 2 * LANES
_CORNERS = 8


@compiled
def accumulate(worth: FloatArray, transitions: FloatArray, most_rounds: int) -> tuple[FloatArray, FloatArray]:
    """Return the expected sum of the worth from each round on, and the transitions' transposed powers, stacked."""
    total, powers = np.zeros((len(worth) + 1, _LEVELS)), np.zeros(((most_rounds + 1) * _LEVELS, _LEVELS))
    for end in range(_LEVELS):
        powers[end, end] = 1.0
        for level in range(_LEVELS):
            powers[_LEVELS + end, level] = transitions[level, end]
    for row in range(2 * _LEVELS, len(powers)):
        low, high = _moved(powers, 1, powers, row - _LEVELS)
        store(powers, row, 0, low)
        store(powers, row, LANES, high)
    for t in range(len(worth) - 1, -1, -1):
        low, high = _moved(powers, 1, total, t + 1)
        store(total, t, 0, low + load(worth, t, 0))
        store(total, t, LANES, high + load(worth, t, LANES))
    return total, powers


@compiled
def _keep_greater(matrix: FloatArray, row: int, low: Any, high: Any) -> None:
    store(matrix, row, 0, if_less(load(matrix, row, 0), low, low, load(matrix, row, 0)))
    store(matrix, row, LANES, if_less(load(matrix, row, LANES), high, high, load(matrix, row, LANES)))


@compiled
def _locate(knots: FloatArray, sizes: IntArray, left: FloatArray, states: IntArray, weights: FloatArray) -> int:
    """Write the states between which ``left`` lies, with their weights, and return how many they are."""
    states[0], weights[0], count = 0, 1.0, 1
    for axis in range(3):
        low = 0
        while low + 1 < sizes[axis] and knots[low + 1] <= left[axis]:
            low += 1
        above = 0.0 if low + 1 == sizes[axis] else (left[axis] - knots[low]) / (knots[low + 1] - knots[low])
        for corner in range(count):
            states[corner] = states[corner] * sizes[axis] + low
            if above > 0:
                states[count + corner], weights[count + corner] = states[corner] + 1, weights[corner] * above
                weights[corner] *= 1 - above
        count *= 2 if above > 0 else 1
    return count


@compiled
def _steps(rounds: int, stride: int) -> int:
    return (rounds + stride - 1) // stride


@compiled
def _moves(
    knots: FloatArray, sizes: IntArray, per_day: float, lengths: IntArray
) -> tuple[IntArray, FloatArray, IntArray]:
    """Return where each state leads, by whether a new day has begun and by choice. Choice 0 is to wait."""
    shape = (2, len(lengths), sizes[0] * sizes[1] * sizes[2], _CORNERS)
    states, weights = np.zeros(shape, np.int64), np.zeros(shape)
    counts, left = np.zeros(shape[:3], np.int64), np.empty(3)
    for state in range(shape[2]):
        for choice in range(len(lengths)):
            rest, is_allowed = state, True
            for axis in range(2, -1, -1):
                spent = lengths[choice] if axis == 2 else min(1, choice)
                left[axis] = knots[rest % sizes[axis]] - spent
                is_allowed &= sizes[axis] == 1 or left[axis] >= 0
                rest //= sizes[axis]
            for is_new_day in range(2 if is_allowed else 0):
                left[0] = per_day if is_new_day else left[0]
                at = is_new_day, choice, state
                counts[at] = _locate(knots, sizes, left, states[at], weights[at])
    return states, weights, counts


@compiled
def _moved(powers: FloatArray, rounds: int, vectors: FloatArray, row: int) -> tuple[Any, Any]:
    """Return the expectation of a row of values by level, so many rounds before them, as two halves."""
    first, low, high = min(rounds, len(powers) // _LEVELS - 1) * _LEVELS, splat(0.0), splat(0.0)
    # Odd levels have sums of their own, so that the additions do not all wait for each other.
    odd_low, odd_high = splat(0.0), splat(0.0)
    for end in range(0, _LEVELS, 2):
        even, odd = splat(vectors[row, end]), splat(vectors[row, end + 1])
        low, high = low + even * load(powers, first + end, 0), high + even * load(powers, first + end, LANES)
        odd_low = odd_low + odd * load(powers, first + end + 1, 0)
        odd_high = odd_high + odd * load(powers, first + end + 1, LANES)
    return low + odd_low, high + odd_high


@compiled
def solve(
    total: FloatArray,
    powers: FloatArray,
    day: IntArray,
    knots: FloatArray,
    sizes: IntArray,
    per_day: float,
    lengths: IntArray,
    gap: int,
    horizon: int,
    stride: int,
) -> FloatArray:
    """Return the worth of being free to call, a row for each step and state. ``lengths`` are of calls, after a 0."""
    states, weights, counts = _moves(knots, sizes, per_day, lengths)
    steps, size = _steps(horizon - 1, stride), counts.shape[2]
    value, moved = np.zeros(((steps + 1) * size, _LEVELS)), np.empty((size, _LEVELS))
    moved_for = np.full(size, -1)
    for step in range(steps - 1, -1, -1):
        t = 1 + step * stride
        for choice in range(len(lengths)):
            lands = min(steps, step + max(1, _steps(lengths[choice] + gap * min(1, choice), stride)))
            is_new_day, jump = int(day[min(1 + lands * stride, len(day) - 1)] > day[t]), step * (steps + 1) + lands
            rest_low, rest_high = _moved(powers, lengths[choice], total, t + lengths[choice])
            for state in range(size):
                if counts[is_new_day, choice, state] == 0:
                    continue
                low, high = load(total, t, 0) - rest_low, load(total, t, LANES) - rest_high
                for corner in range(counts[is_new_day, choice, state]):
                    source = states[is_new_day, choice, state, corner]
                    if moved_for[source] != jump:
                        later_low, later_high = _moved(powers, (lands - step) * stride, value, lands * size + source)
                        store(moved, source, 0, later_low)
                        store(moved, source, LANES, later_high)
                        moved_for[source] = jump
                    weight = splat(weights[is_new_day, choice, state, corner])
                    low, high = low + weight * load(moved, source, 0), high + weight * load(moved, source, LANES)
                _keep_greater(value, step * size + state, low, high)
    return value


@compiled
def margins(
    value: FloatArray,
    total: FloatArray,
    powers: FloatArray,
    day: IntArray,
    knots: FloatArray,
    sizes: IntArray,
    per_day: float,
    lengths: IntArray,
    gap: int,
    stride: int,
    sites: FloatArray,
) -> FloatArray:
    """Return by site and level what calling now adds to all later rounds, which is mostly a loss.

    A row of ``sites`` is the three allowances, the rounds that its call has lasted, and now's saving in usual ones.
    """
    found, left, size = np.full((len(sites), _LEVELS), -np.inf), np.empty(3), sizes[0] * sizes[1] * sizes[2]
    states, weights = np.empty(_CORNERS, np.int64), np.empty(_CORNERS)
    next_low, next_high = _moved(powers, 1, total, 1)
    for site in range(len(sites)):
        so_far, waiting_low, waiting_high = int(sites[site, 3]), splat(0.0), splat(0.0)
        for choice in range(len(lengths) + min(1, so_far)):
            length = lengths[choice] if choice < len(lengths) else 1
            if so_far > 0 and length > 1:
                length = max(1, min(length, lengths[-1] - so_far))
            calls = 1 if length > 0 and so_far == 0 else 0
            left[0], left[1] = sites[site, 0] - calls, sites[site, 1] - calls
            left[2] = sites[site, 2] - min(1, length) * (length - 1 + sites[site, 4])
            if sizes[2] > 1 and left[2] < -1e-6 and choice > 1 and length > 1:
                continue
            lands = min(len(value) // size - 1, _steps(max(0, length + gap * min(1, length + so_far) - 1), stride))
            if day[min(1 + lands * stride, len(day) - 1)] > day[0]:
                left[0] = per_day
            low, high = splat(0.0), splat(0.0)
            if length > 1:
                rest_low, rest_high = _moved(powers, length, total, length)
                low, high = next_low - rest_low, next_high - rest_high
            for corner in range(_locate(knots, sizes, left, states, weights)):
                later_low, later_high = _moved(powers, 1 + lands * stride, value, lands * size + states[corner])
                low, high = low + splat(weights[corner]) * later_low, high + splat(weights[corner]) * later_high
            if choice == 0:
                waiting_low, waiting_high = low, high
            else:
                _keep_greater(found, site, low - waiting_low, high - waiting_high)
    return found
