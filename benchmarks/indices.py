"""The index kernels and one policy, against markovianbandit-pkg."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from app.bandit import whittle_indices
from app.bandit.policies import make_policy
from benchmarks.measuring import DISCOUNT, Result, best_of, peer_indices, peer_seconds_an_arm, random_arms
from simulator.play import Game, flat_prices, play
from simulator.sites import families

_BLOCK = bytes(16 * 2**20)


def _hash_twice(threads: int) -> None:
    """Work that shares nothing, to show what a second thread can gain on this machine at this moment."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(hashlib.sha256, [_BLOCK] * 2))


def run() -> Iterator[Result]:
    for states, count, must, aim in ((8, 100_000, 250, 1000), (100, 400, 30, 100)):
        arms = random_arms(count, states)
        some = [array[:5] for array in arms]
        np.testing.assert_allclose(
            whittle_indices(some[0], some[1], some[2], DISCOUNT)[0], peer_indices(*some), atol=1e-9
        )
        peer = peer_seconds_an_arm(states)
        ours_on = [partial(whittle_indices, *arms, DISCOUNT, threads=threads) for threads in (1, 2)]
        one, two, alone, together = best_of(40, *ours_on, partial(_hash_twice, 1), partial(_hash_twice, 2))
        detail = f"{1e6 * one / count:.3g} µs an arm against {1e6 * peer:,.0f}"
        yield Result(
            f"Indices, {states} states, one thread: the peer's time over ours",
            peer * count / one,
            must,
            True,
            detail,
            aim,
        )
        yield Result(
            f"Indices, {states} states: two threads over one",
            one / two,
            1.6,
            True,
            f"SHA-256 gains {alone / together:.2f}×",
        )

    rounds = 50
    game = Game(families.stepping(np.random.default_rng(0), 5, 100), flat_prices(rounds, 5), 1, 0)
    ours, peer = best_of(3, lambda: play(game, make_policy("adaptive-tw")))[0] / rounds, 2 * peer_seconds_an_arm(100)
    detail = f"{1e3 * ours:.1f} ms against {1e3 * peer:.1f}"
    yield Result("Adaptive-TW round, 5 × 100 states, over the peer's 2 arms", ours / peer, 1, False, detail)
