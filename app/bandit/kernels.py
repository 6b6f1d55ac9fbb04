"""The pivoting scheme for exact Whittle indices (Niño-Mora; Gast, Gaujal and Khun, arXiv 2203.05207), compiled.

With every state active, X = β(P¹ − P⁰)(I − βP¹)⁻¹, gain = r + Xr and work = 1, so acting in state s at subsidy λ is
worth gain[s] − λ·work[s] more than resting. States turn passive in order of gain / work, and each turn is a rank-one
update. I − βP¹ is diagonally dominant, so its elimination needs no row exchanges.

Both kernels fill ``index[n, S]`` and ``verdict[n]``.
"""

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.bandit.compiling import compiled, inlined
from app.bandit.simd import LANES, if_equal, if_less, load, splat, store

NOT_INDEXABLE, INDEXABLE, NOT_STOCHASTIC = 0, 1, 2
_NO_WORK = 1e-12
_ROUNDING = 1e-9  # of the rewards' size: a smaller advantage is no evidence against indexability
_ROW_SUM_SLACK = 1e-3  # admits probabilities that were printed to four places

_PANEL = 16  # pivot rows that stay in the first-level cache while all other rows stream past


# Rows of the scratch space that holds one number per state.
_REWARD, _GAIN, _WORK, _INDEX, _ROW, _COLUMN, _VERDICT, _RATIO = range(8)
SCRATCH_ROWS = 8


@inlined
def _subtract_pivot_row(matrix: FloatArray, row: int, times: FloatArray, scratch: FloatArray, width: int) -> None:
    for j in range(0, width, LANES):
        store(matrix, row, j, load(matrix, row, j) - times * load(scratch, _ROW, j))


@compiled
def across_arms(
    reward: FloatArray,
    passive: FloatArray,
    active: FloatArray,
    discount: float,
    index: FloatArray,
    verdict: IntArray,
    matrix: FloatArray,
    scratch: FloatArray,
) -> None:
    """Solve small arms eight at a time, one in each lane.

    ``matrix[2S, 8S]`` holds I − βP¹ on top of X, with entry (i, j) of a lane's arm at ``[i, 8j + lane]``.
    """
    arms, states = reward.shape
    width = states * LANES
    zero, one, beta, never = splat(0.0), splat(1.0), splat(discount), splat(np.inf)
    for first in range(0, arms, LANES):
        for lane in range(LANES):
            arm = min(first + lane, arms - 1)
            for i in range(states):
                scratch[_REWARD, i * LANES + lane] = reward[arm, i]
                for j in range(states):
                    matrix[i, j * LANES + lane] = active[arm, i, j]
                    matrix[states + i, j * LANES + lane] = passive[arm, i, j]

        status = splat(INDEXABLE)
        stochastic = one
        for i in range(states):
            miss0 = miss1 = one
            for j in range(0, width, LANES):
                p1, p0 = load(matrix, i, j), load(matrix, states + i, j)
                miss0, miss1 = miss0 - if_less(p0, zero, never, p0), miss1 - if_less(p1, zero, never, p1)
                store(matrix, i, j, zero - beta * p1)
                store(matrix, states + i, j, beta * (p1 - p0))
            store(matrix, i, i * LANES, load(matrix, i, i * LANES) + one)
            stochastic = if_less(miss0 * miss0 + miss1 * miss1, splat(2 * _ROW_SUM_SLACK**2), stochastic, zero)

        # Column operations that turn the top half into the identity turn the bottom half into X.
        for k in range(states):
            inverse = one / load(matrix, k, k * LANES)
            for j in range(0, width, LANES):
                store(scratch, _ROW, j, load(matrix, k, j) * inverse)
            store(scratch, _ROW, k * LANES, one - inverse)
            for i in range(k + 1, 2 * states):
                _subtract_pivot_row(matrix, i, load(matrix, i, k * LANES), scratch, width)

        size = zero
        for i in range(states):
            gain = load(scratch, _REWARD, i * LANES)
            size = size + if_less(gain, zero, zero - gain, gain)
            for j in range(0, width, LANES):
                gain = gain + load(matrix, states + i, j) * load(scratch, _REWARD, j)
            store(scratch, _GAIN, i * LANES, gain)
            store(scratch, _WORK, i * LANES, one)
            store(scratch, _INDEX, i * LANES, never)

        for turned in range(states):
            subsidy, pivot, pivot_gain, pivot_work = never, zero, zero, zero
            for i in range(states):
                gain, work = load(scratch, _GAIN, i * LANES), load(scratch, _WORK, i * LANES)
                turns_at = if_less(splat(_NO_WORK), work, gain / work, never)
                turns_at = if_equal(load(scratch, _INDEX, i * LANES), never, turns_at, never)
                pivot = if_less(turns_at, subsidy, splat(i), pivot)
                pivot_gain = if_less(turns_at, subsidy, gain, pivot_gain)
                pivot_work = if_less(turns_at, subsidy, work, pivot_work)
                subsidy = if_less(turns_at, subsidy, turns_at, subsidy)

            # Each lane has its own pivot, so its row and column are picked out by selection.
            diagonal = zero
            for i in range(states):
                known = load(scratch, _INDEX, i * LANES)
                advantage = load(scratch, _GAIN, i * LANES) - subsidy * load(scratch, _WORK, i * LANES)
                advantage = if_less(known, never, advantage, zero)
                status = if_less(splat(_ROUNDING) * size, advantage, splat(NOT_INDEXABLE), status)
                store(scratch, _INDEX, i * LANES, if_equal(pivot, splat(i), subsidy, known))
                row = column = state = zero
                for j in range(states):
                    row = if_equal(pivot, state, load(matrix, states + j, i * LANES), row)
                    column = if_equal(pivot, state, load(matrix, states + i, j * LANES), column)
                    state = state + one
                store(scratch, _ROW, i * LANES, row)
                store(scratch, _COLUMN, i * LANES, column)
                diagonal = if_equal(pivot, splat(i), column, diagonal)
            if turned == states - 1:
                break

            inverse = one / (one + diagonal)
            for i in range(states):
                w = load(scratch, _COLUMN, i * LANES) * inverse
                store(scratch, _GAIN, i * LANES, load(scratch, _GAIN, i * LANES) - w * pivot_gain)
                store(scratch, _WORK, i * LANES, load(scratch, _WORK, i * LANES) - w * pivot_work)
                _subtract_pivot_row(matrix, states + i, w, scratch, width)

        store(scratch, _VERDICT, 0, if_equal(stochastic, one, status, splat(NOT_STOCHASTIC)))
        for lane in range(min(LANES, arms - first)):
            verdict[first + lane] = scratch[_VERDICT, lane]
            for i in range(states):
                index[first + lane, i] = scratch[_INDEX, i * LANES + lane]


@compiled
def _eliminate(matrix: FloatArray, row: int, pivots: IntArray, first: int, stop: int, offset: int, start: int) -> None:
    """For each p of ``pivots[first:stop]`` in turn: ``matrix[row] -= matrix[row, offset + p] * matrix[p]``.

    Columns before ``start`` are left alone. A ``start`` of -1 says that pivot rows are zero left of their diagonal.
    Four pivots share one pass, since the time goes into memory traffic.
    """
    width = matrix.shape[1]
    for k in range(first, stop - 3, 4):
        a, b, c, d = pivots[k], pivots[k + 1], pivots[k + 2], pivots[k + 3]
        ja, jb, jc, jd = np.uintp(offset + a), np.uintp(offset + b), np.uintp(offset + c), np.uintp(offset + d)
        ta = matrix[row, ja]
        tb = matrix[row, jb] - ta * matrix[a, jb]
        tc = matrix[row, jc] - ta * matrix[a, jc] - tb * matrix[b, jc]
        td = matrix[row, jd] - ta * matrix[a, jd] - tb * matrix[b, jd] - tc * matrix[c, jd]
        va, vb, vc, vd = splat(ta), splat(tb), splat(tc), splat(td)
        for j in range(start if start >= 0 else a & -LANES, width, LANES):
            rest = load(matrix, row, j) - va * load(matrix, a, j) - vb * load(matrix, b, j)
            store(matrix, row, j, rest - vc * load(matrix, c, j) - vd * load(matrix, d, j))
    for k in range(stop - (stop - first) % 4, stop):
        a = pivots[k]
        va = splat(matrix[row, offset + a])
        for j in range(start if start >= 0 else a & -LANES, width, LANES):
            store(matrix, row, j, load(matrix, row, j) - va * load(matrix, a, j))


@inlined
def _scale(matrix: FloatArray, row: int, start: int, stop: int, factor: float) -> None:
    for j in range(start, stop, LANES):
        store(matrix, row, j, load(matrix, row, j) * splat(factor))


@compiled
def along_rows(
    reward: FloatArray,
    passive: FloatArray,
    active: FloatArray,
    discount: float,
    index: FloatArray,
    verdict: IntArray,
    matrix: FloatArray,
    scratch: FloatArray,
) -> None:
    """Solve large arms one at a time, with vectors along the rows.

    ``matrix[S, 2H]`` holds (I − βP¹)ᵀ beside Xᵀ, each padded to H columns. A column of X is needed only until
    its state turns passive, which halves the updates. Pivots are applied a panel at a time.
    """
    arms, states = reward.shape
    half = matrix.shape[1] // 2
    rising, falling, order = np.empty(states, np.intp), np.empty(states, np.intp), np.empty(states, np.intp)
    for i in range(states):
        rising[i], falling[i] = i, states - 1 - i
    never = splat(np.inf)
    for arm in range(arms):
        status, size = INDEXABLE, 0.0
        for i in range(states):
            sum0 = sum1 = lowest = 0.0
            for j in range(states):
                p1, p0 = active[arm, i, j], passive[arm, i, j]
                sum0, sum1, lowest = sum0 + p0, sum1 + p1, min(lowest, min(p0, p1))
                matrix[j, i] = -discount * p1
                matrix[j, half + i] = discount * (p1 - p0)
            matrix[i, i] += 1.0
            size += abs(reward[arm, i])
            if not ((sum0 - 1) ** 2 + (sum1 - 1) ** 2 < 2 * _ROW_SUM_SLACK**2 and lowest == 0):
                status = NOT_STOCHASTIC
        if status == NOT_STOCHASTIC:
            verdict[arm] = status
            continue

        for first in range(0, states, _PANEL):
            stop = min(first + _PANEL, states)
            for i in range(first, states):
                _eliminate(matrix, i, rising, first, min(i, stop), np.intp(0), np.intp(-1))
                if i < stop:
                    _scale(matrix, i, 0, 2 * half, 1.0 / matrix[i, i])
        for first in range(0, states, _PANEL):
            stop = min(first + _PANEL, states)
            for k in range(first, states):
                _eliminate(matrix, falling[k], falling, first, min(k, stop), np.intp(0), half)
                if k < stop:
                    _scale(matrix, falling[k], 0, half, 0.0)

        for i in range(half):
            scratch[_GAIN, i] = reward[arm, i] if i < states else 0.0
            scratch[_WORK, i] = 1.0 if i < states else 0.0
            scratch[_INDEX, i] = np.inf
        for i in range(states):
            for j in range(0, half, LANES):
                store(scratch, _GAIN, j, load(scratch, _GAIN, j) + splat(reward[arm, i]) * load(matrix, i, half + j))

        worst = splat(0.0)
        for turned in range(states):
            for j in range(0, half, LANES):
                work = load(scratch, _WORK, j)
                turns_at = if_less(splat(_NO_WORK), work, load(scratch, _GAIN, j) / work, never)
                store(scratch, _RATIO, j, if_equal(load(scratch, _INDEX, j), never, turns_at, never))
            subsidy, pivot = np.inf, 0
            for i in range(states):
                if scratch[_RATIO, i] < subsidy:
                    subsidy, pivot = scratch[_RATIO, i], i

            _eliminate(matrix, pivot, order, turned - turned % _PANEL, turned, half, half)
            _scale(matrix, pivot, half, 2 * half, 1.0 / (1.0 + matrix[pivot, half + pivot]))
            pivot_gain, pivot_work = splat(scratch[_GAIN, pivot]), splat(scratch[_WORK, pivot])
            for j in range(0, half, LANES):
                gain, work, w = load(scratch, _GAIN, j), load(scratch, _WORK, j), load(matrix, pivot, half + j)
                advantage = if_less(load(scratch, _INDEX, j), never, gain - splat(subsidy) * work, worst)
                worst = if_less(worst, advantage, advantage, worst)
                store(scratch, _GAIN, j, gain - w * pivot_gain)
                store(scratch, _WORK, j, work - w * pivot_work)
            order[turned] = pivot
            scratch[_INDEX, pivot] = index[arm, pivot] = subsidy
            if (turned + 1) % _PANEL == 0:
                for i in range(states):
                    if scratch[_INDEX, i] == np.inf:
                        _eliminate(matrix, i, order, turned + 1 - _PANEL, turned + 1, half, half)

        store(scratch, _VERDICT, 0, worst)
        for lane in range(LANES):
            if scratch[_VERDICT, lane] > _ROUNDING * size:
                status = NOT_INDEXABLE
        verdict[arm] = status
