"""The compiled loops of ``dynamics``, which explains the model."""

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.bandit.compiling import compiled, inlined
from app.bandit.pooling.layout import (
    DESTINATION,
    LAWFUL,
    LAWFUL_IF_PECULIAR,
    NEARBY,
    ORIGIN,
    OTHER_ACTION,
    OWN_STEP,
    PECULIAR,
    PECULIAR_PRIOR_MOVES,
    SOURCES,
    STEP,
    UNIFORM,
)

_WARINESS = 1.4  # strays get a little more than their odds, or the fleet's tallies would keep their scatter


@inlined
def _weigh_row(
    weight: FloatArray,
    shares: FloatArray,
    typical: FloatArray,
    start: int,
    stop: int,
    stray: float,
    states: int,
    odds: float,
    in_full: bool,
) -> None:
    """Update the chance that one row follows a law of its own, given how ``typical`` each of its moves looks."""
    moves = kept = log_odds = 0.0
    for e in range(start, stop):
        moves, kept = moves + weight[e], kept + weight[e] * shares[LAWFUL_IF_PECULIAR, e]
    for e in range(start, stop):
        out = min(weight[e], 1.0) * shares[LAWFUL_IF_PECULIAR, e]
        repeats = weight[e] * shares[LAWFUL_IF_PECULIAR, e] - out
        alone = (1 - stray) * (repeats + PECULIAR_PRIOR_MOVES / states) / (kept - out + PECULIAR_PRIOR_MOVES)
        shares[LAWFUL_IF_PECULIAR, e] = alone / (alone + stray / states)
        log_odds += weight[e] * np.log((alone + stray / states) / typical[e])
    # Leaving each move out in turn counts every pair twice. Halving the evidence is the cautious answer to that.
    odds *= np.exp(min(30.0, log_odds * (1.0 if in_full else 0.5 + 0.5 / max(1.0, moves))))
    for e in range(start, stop):
        shares[PECULIAR, e] = odds / (1 + odds)


@compiled
def reweigh(
    site: IntArray,
    action: IntArray,
    origin: IntArray,
    destination: IntArray,
    weight: FloatArray,
    shares: FloatArray,
    steps: IntArray,
    nearby: FloatArray,
    strength: FloatArray,
    stray: float,
    peculiar_odds: float,
    sets_apart: bool = False,
) -> FloatArray:
    """Make one pass of leave-one-out EM over sorted moves, and update their ``shares``.

    Returns, by action and source, what the source did to predict the moves and what it staked on them. Their ratio
    says how its strength should change. With ``sets_apart``, a peculiar row's moves stay out of the sources' tallies.
    """
    states, lawful = len(steps), shares[LAWFUL]
    told = weight * lawful * (1 - shares[PECULIAR] * sets_apart)
    by_step, by_destination = np.zeros((2, states)), np.zeros((2, states))
    by_origin, origin_total, total = np.zeros((2, states, states)), np.zeros((2, states)), np.zeros(2)
    for e in range(len(site)):
        a, s, t, w = action[e], origin[e], destination[e], told[e]
        by_step[a, steps[s, t]] += w
        by_destination[a, t] += w
        by_origin[a, s, t] += w
        origin_total[a, s] += w
        total[a] += w

    own, own_total, leaving = np.zeros((2, states, states)), np.zeros((2, states)), np.zeros((2, states))
    own_step, own_moves = np.zeros((2, states)), np.zeros(2)
    hit, stake, pull, typical = np.ones(SOURCES), np.ones(SOURCES), np.zeros((2, 2, SOURCES)), np.zeros(len(site))
    hit[UNIFORM] = 1 / states
    start = 0
    while start < len(site):
        stop = row_start = start
        while stop < len(site) and site[stop] == site[start]:
            a, s, t, w = action[stop], origin[stop], destination[stop], told[stop]
            leaving[a, s] += weight[stop] * lawful[stop]
            own[a, s, t] = w
            own_total[a, s] += w
            own_step[a, steps[s, t]] += w
            own_moves[a] += w
            stop += 1
        for e in range(start, stop):
            a, s, t = action[e], origin[e], destination[e]
            out = told[e] / max(weight[e], 1.0)
            per_fleet, per_origin = 1 / (total[a] - out + 1), 1 / (origin_total[a, s] - out + 1)
            per_site, per_other = 1 / (own_moves[a] - out + 1), 1 / (own_total[1 - a, s] + 1)
            hit[STEP], stake[STEP] = (by_step[a, steps[s, t]] - out) * per_fleet, 1 - per_fleet
            hit[ORIGIN], stake[ORIGIN] = (by_origin[a, s, t] - out) * per_origin, 1 - per_origin
            hit[DESTINATION], stake[DESTINATION] = (by_destination[a, t] - out) * per_fleet, 1 - per_fleet
            hit[OWN_STEP], stake[OWN_STEP] = (own_step[a, steps[s, t]] - out) * per_site, 1 - per_site
            hit[OTHER_ACTION], stake[OTHER_ACTION] = own[1 - a, s, t] * per_other, 1 - per_other
            hit[NEARBY] = nearby[steps[s, t]]
            # The row is weighed as if it were typical, and all its own lawful moves would then count.
            one = min(weight[e], 1.0) * lawful[e]
            top, bottom = weight[e] * lawful[e] - one, leaving[a, s] - one
            for k in range(SOURCES):
                top += strength[a, k] * hit[k]
                bottom += strength[a, k] * stake[k]
            explained = (1 - stray) * top / bottom
            typical[e] = explained + stray / states
            lawful[e] = explained / (explained + _WARINESS * stray / states)
            say = weight[e] * lawful[e] * (1 - shares[PECULIAR, e])
            per_top, per_bottom = say / top, say / bottom
            for k in range(SOURCES):
                pull[0, a, k] += hit[k] * per_top
                pull[1, a, k] += stake[k] * per_bottom
            if e + 1 == stop or action[e + 1] != a or origin[e + 1] != s:
                _weigh_row(weight, shares, typical, row_start, e + 1, stray, states, peculiar_odds, sets_apart)
                row_start = e + 1
        for e in range(start, stop):
            a, s, t = action[e], origin[e], destination[e]
            own[a, s, t] = own_total[a, s] = leaving[a, s] = own_step[a, steps[s, t]] = own_moves[a] = 0.0
        start = stop
    return pull


@compiled
def blend(
    rows: FloatArray, first_state: IntArray, fleet_prior: FloatArray, steps: IntArray, strength: FloatArray
) -> None:
    """Turn lawful counts, shape (2, m, size, size), into posterior-mean transition rows, in place."""
    _, arms, size, _ = rows.shape
    own_step, own_total = np.zeros((2, len(steps))), np.zeros((2, size))
    per_site = np.zeros(2)
    for arm in range(arms):
        first = first_state[arm]
        for a in range(2):
            moves = 0.0
            for k in range(len(steps)):
                own_step[a, k] = 0.0
            for s in range(size):
                leaving = 0.0
                for t in range(size):
                    own_step[a, steps[s, t]] += rows[a, arm, s, t]
                    leaving += rows[a, arm, s, t]
                own_total[a, s] = leaving
                moves += leaving
            per_site[a] = strength[a, OWN_STEP] / (moves + 1)
        for s in range(size):
            borrow0 = strength[0, OTHER_ACTION] / (own_total[1, s] + 1)
            borrow1 = strength[1, OTHER_ACTION] / (own_total[0, s] + 1)
            sum0 = sum1 = 0.0
            for t in range(size):
                count0, count1, step = rows[0, arm, s, t], rows[1, arm, s, t], steps[s, t]
                alpha0 = count0 + borrow0 * count1 + per_site[0] * own_step[0, step]
                alpha1 = count1 + borrow1 * count0 + per_site[1] * own_step[1, step]
                rows[0, arm, s, t] = alpha0 = alpha0 + fleet_prior[0, first + s, first + t]
                rows[1, arm, s, t] = alpha1 = alpha1 + fleet_prior[1, first + s, first + t]
                sum0, sum1 = sum0 + alpha0, sum1 + alpha1
            per0, per1 = 1 / sum0, 1 / sum1
            for t in range(size):
                rows[0, arm, s, t] *= per0
                rows[1, arm, s, t] *= per1


@compiled
def follow(
    rows: FloatArray,
    recent_state: IntArray,
    recent_active: BoolArray,
    rates: FloatArray,
    jumps: FloatArray,
    belief: FloatArray,
    likelihood: FloatArray,
) -> None:
    """Filter each arm's recent reported states, once for each misreport rate and its chance of a true jump.

    Fills ``belief[m, rates, size]`` for the newest round, and ``likelihood[m, rates]`` of its report given the
    earlier ones. A negative state is one that was not seen.
    """
    _, arms, size, _ = rows.shape
    ahead = np.empty(size)
    for arm in range(arms):
        for g in range(len(rates)):
            right, wrong, started = 1 - rates[g], rates[g] / size, False
            for k in range(recent_state.shape[1]):
                reported = recent_state[arm, k]
                if reported < 0:
                    continue
                for t in range(size):
                    ahead[t] = (jumps[g] if started else 1.0) / size
                if started:
                    a = 1 if recent_active[arm, k - 1] else 0
                    for s in range(size):
                        mass = (1 - jumps[g]) * belief[arm, g, s]
                        if mass > 0:
                            for t in range(size):
                                ahead[t] += mass * rows[a, arm, s, t]
                started = True
                likelihood[arm, g] = chance = right * ahead[reported] + wrong
                for t in range(size):
                    belief[arm, g, t] = ahead[t] * (wrong / chance)
                belief[arm, g, reported] += right * ahead[reported] / chance
