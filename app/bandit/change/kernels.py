"""The compiled test for a change in one site's reports.

A report's level is the logarithm of the share of its draw that was saved: the site's mean, plus an effect of the state,
plus noise. Each of the latest reports is suspected of being the first after a change. The case against a suspect is
how much better a fresh start from it has foretold the reports than the whole record did: a Bayes factor.
"""

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.bandit.compiling import compiled

# Columns of `sums`: the levels' squares since the last change; and of the misses, their squares, the products of
# neighbours, and the latest. Then how many suspects there are.
_SQUARES, _MISS_SQUARES, _MISS_PRODUCTS, _LAST_MISS, _HELD = range(5)
# Columns of `suspects`, oldest first. From _MEAN on, they are the record as it stood before the suspect.
_ROUND, _STATE, _LEVEL, _CASE, _MEAN, _STATE_VAR, _NOISE_VAR, _SQUARES_THEN, _PRODUCTS_THEN = range(9)
_COUNT, _SUM = range(2)  # columns of `by_state`

_CONVICTS = 6.0  # nats
_FEWEST = 2  # reports after a change; one alone is an accident
_STATE_SD, _NOISE_SD, _LEAST_NOISE_SD, _PRIOR_WEIGHT = 0.35, 0.2, 0.15, 2.0
_CHANGE_SD, _WILD_SD = 1.0, 2.0
_MISFILED, _WILD = 0.07, 0.005  # the chances that a report is from another state, and from nowhere


@compiled
def _density(miss: float, variance: float) -> float:
    return float(np.exp(-0.5 * miss**2 / variance) / np.sqrt(variance))


@compiled
def _foretold(
    level: float, count: float, total: float, mean: float, mean_var: float, state_var: float, noise_var: float
) -> tuple[float, float]:
    """Return a level's log density, given the count and total of its state's, and its miss in standard deviations."""
    doubt = state_var + mean_var
    kept = count * doubt / (count * doubt + noise_var)
    miss, variance = level - mean - kept * (total / max(count, 1.0) - mean), noise_var + (1 - kept) * doubt
    density = (1 - _MISFILED - _WILD) * _density(miss, variance) + _MISFILED * _density(level - mean, doubt + noise_var)
    return np.log(density + _WILD * _density(level - mean, doubt + _WILD_SD**2) + 1e-300), miss / np.sqrt(variance)


@compiled
def _record(by_state: FloatArray, squares: float) -> tuple[float, float, float, float]:
    """Return how many states have reports, the mean of their means, and the variances between and within them."""
    states = reports = means = mean_squares = 0.0
    for state in range(len(by_state)):
        count = by_state[state, _COUNT]
        if count > 0:
            own = by_state[state, _SUM] / count
            states, reports, means, mean_squares = states + 1, reports + count, means + own, mean_squares + own**2
            squares -= count * own**2
    mean = means / max(states, 1.0)
    between = (mean_squares - states * mean**2 + _PRIOR_WEIGHT * _STATE_SD**2) / (max(states, 1.0) - 1 + _PRIOR_WEIGHT)
    within = (squares + _PRIOR_WEIGHT * _NOISE_SD**2) / (reports - states + _PRIOR_WEIGHT)
    return states, mean, between, max(within, _LEAST_NOISE_SD**2)


@compiled
def _afresh(suspects: FloatArray, first: int, newest: int) -> float:
    """Return the newest report's log density, had the site changed just before the first."""
    state_var, noise_var = suspects[first, _STATE_VAR], suspects[first, _NOISE_VAR]
    precision, pull, count, total = _CHANGE_SD**-2, suspects[first, _MEAN] * _CHANGE_SD**-2, 0.0, 0.0
    for each in range(first, newest):
        precision, pull = (
            precision + 1 / (state_var + noise_var),
            pull + suspects[each, _LEVEL] / (state_var + noise_var),
        )
        if suspects[each, _STATE] == suspects[newest, _STATE]:
            count, total = count + 1, total + suspects[each, _LEVEL]
    return float(
        _foretold(suspects[newest, _LEVEL], count, total, pull / precision, 1 / precision, state_var, noise_var)[0]
    )


@compiled
def _hear(number: int, state: int, level: float, sums: FloatArray, suspects: FloatArray, by_state: FloatArray) -> int:
    """Add a report to the cases against the suspects, and return the one that is convicted, or -1."""
    states, mean, state_var, noise_var = _record(by_state, sums[_SQUARES])
    if not states:
        return -1
    if sums[_HELD] == len(suspects):
        sums[_HELD] -= 1
        for each in range(len(suspects) - 1):
            for column in range(suspects.shape[1]):
                suspects[each, column] = suspects[each + 1, column]
    newest = int(sums[_HELD])
    new = (number + 0.0, state + 0.0, level, 0.0, mean, state_var, noise_var, sums[_MISS_SQUARES], sums[_MISS_PRODUCTS])
    for column in range(len(new)):
        suspects[newest, column] = new[column]
    count, total = by_state[state, _COUNT], by_state[state, _SUM]
    as_ever, miss = _foretold(level, count, total, mean, (state_var + noise_var) / states, state_var, noise_var)
    miss = min(2.0, max(-2.0, miss))
    sums[_MISS_PRODUCTS] += miss * sums[_LAST_MISS]
    sums[_MISS_SQUARES], sums[_LAST_MISS], sums[_HELD] = sums[_MISS_SQUARES] + miss**2, miss, newest + 1

    convicted, strongest = -1, _CONVICTS
    for each in range(newest + 1):
        # The rounds of one call err alike. Where misses have come in runs, each new one says that much less.
        alike = max(0.0, suspects[each, _PRODUCTS_THEN] / (suspects[each, _SQUARES_THEN] + 2))
        suspects[each, _CASE] += (1 - alike) / (1 + alike) * (_afresh(suspects, each, newest) - as_ever)
        if suspects[each, _CASE] > strongest and newest + 1 - each >= _FEWEST:
            convicted, strongest = each, suspects[each, _CASE]
    return convicted


@compiled
def _note(state: int, level: float, sums: FloatArray, by_state: FloatArray) -> None:
    by_state[state, _COUNT] += 1
    by_state[state, _SUM] += level
    sums[_SQUARES] += level**2


@compiled
def watch(
    sites: IntArray,
    rounds: IntArray,
    states: IntArray,
    levels: FloatArray,
    changed_in: IntArray,
    sums: FloatArray,
    suspects: FloatArray,
    by_state: FloatArray,
) -> None:
    """Take in reports, each site's in the order of their rounds. The last four arrays have a row for each site."""
    for at in range(len(sites)):
        own, held, record = sums[sites[at]], suspects[sites[at]], by_state[sites[at]]
        first = _hear(rounds[at], states[at], levels[at], own, held, record)
        if first < 0:
            _note(states[at], levels[at], own, record)
            continue
        changed_in[sites[at]], record[:], own[_SQUARES] = int(held[first, _ROUND]), 0.0, 0.0
        for each in range(first, int(own[_HELD])):
            _note(int(held[each, _STATE]), held[each, _LEVEL], own, record)
        own[_MISS_SQUARES], own[_MISS_PRODUCTS] = held[first, _SQUARES_THEN], held[first, _PRODUCTS_THEN]
        own[_HELD] = own[_LAST_MISS] = 0.0
