"""Exact Whittle indices for a batch of arms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from app.bandit.arrays import BoolArray, FloatArray

_MOST_STATES_ACROSS_ARMS = 20  # beyond this, eight arms no longer fit the first-level cache
_WORK_WORTH_A_THREAD = 4_000_000  # arms × states³: about two milliseconds
_PARTS_PER_THREAD = 4  # so that a thread that is held up does not hold up the batch


def whittle_indices(
    reward: ArrayLike, passive: ArrayLike, active: ArrayLike, discount: float, *, threads: int | None = None
) -> tuple[FloatArray, BoolArray]:
    """Return every state's Whittle index, shape (n, S), and whether each arm is indexable, shape (n,).

    A state's index is the least subsidy for resting at which resting there is optimal. In an arm that is not
    indexable, it is the subsidy at which the state turns passive if no state may turn back: finite, and exact up to
    the first state that would.

    Args:
        reward: Earned by acting, shape (n, S). Resting earns 0.
        passive: Transition probabilities at rest, shape (n, S, S).
        active: Transition probabilities when acting, shape (n, S, S).
        discount: At least 0 and less than 1.
        threads: How many to use on a large batch. The default is numba's thread count.
    """
    import numba

    from app.bandit import kernels
    from app.bandit.simd import LANES, aligned_zeros

    r, p0, p1 = (np.require(array, np.float64, ("C", "W")) for array in (reward, passive, active))
    if r.ndim != 2 or not r.shape[1] or not p0.shape == p1.shape == (*r.shape, r.shape[1]):
        raise ValueError(f"expected shapes (n, S), (n, S, S) and (n, S, S), got {r.shape}, {p0.shape} and {p1.shape}")
    if not 0 <= discount < 1:
        raise ValueError(f"discount must be at least 0 and less than 1, got {discount}")
    if not np.isfinite(r).all():
        raise ValueError("reward must be finite")
    arms, states = r.shape
    index, verdict = np.empty((arms, states)), np.empty(arms, np.int8)

    def solve(part: slice) -> None:
        if states <= _MOST_STATES_ACROSS_ARMS:
            kernel, width = kernels.across_arms, states * LANES
            matrix = aligned_zeros(2 * states, width)
        else:
            kernel, width = kernels.along_rows, -(-states // LANES) * LANES
            matrix = aligned_zeros(states, 2 * width)
        scratch = aligned_zeros(kernels.SCRATCH_ROWS, width)
        kernel(r[part], p0[part], p1[part], float(discount), index[part], verdict[part], matrix, scratch)

    workers = min(arms, arms * states**3 // _WORK_WORTH_A_THREAD)
    if workers > 1 and (workers := min(workers, threads or numba.get_num_threads())) > 1:
        step = -(-arms // (workers * _PARTS_PER_THREAD))
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(solve, [slice(start, start + step) for start in range(0, arms, step)]))
    else:
        solve(slice(None))

    if (broken := verdict == kernels.NOT_STOCHASTIC).any():
        raise ValueError(f"arm {broken.argmax()} has a transition row that is not a probability distribution")
    return index, verdict == kernels.INDEXABLE


def inherited_indices(base_index: FloatArray, multipliers: FloatArray) -> FloatArray:
    """Return W(q, o) = ε_o·W̄(q), shape (n, types × Q), with state o·Q + q (Chen et al., RACER+, Theorem 1).

    This holds only while the operation type stays fixed and ε_o > 0 scales the whole reward, delay included.
    """
    return (multipliers[None, :, None] * base_index[:, None, :]).reshape(len(base_index), -1)


def compile_kernels() -> None:
    """Compile both kernels, or load them from numba's cache, so that no round has to wait for that."""
    for states in (1, _MOST_STATES_ACROSS_ARMS + 1):
        stay = np.eye(states)[None]
        whittle_indices(np.ones((1, states)), stay, stay, 0.5)
