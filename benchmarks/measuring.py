"""Timing, the peer, and printing results."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.bandit.arrays import FloatArray

DISCOUNT = 0.95


@dataclass(frozen=True)
class Result:
    work: str
    ratio: float
    must: float
    at_least: bool
    detail: str
    aim: float | None = None

    def meets(self, bound: float) -> bool:
        return self.ratio >= bound if self.at_least else self.ratio <= bound

    def __str__(self) -> str:
        verdict = "MISSED" if not self.meets(self.must) else "aim met" if self.aim and self.meets(self.aim) else "met"
        bounds = f"{'≥' if self.at_least else '≤'} {self.must:.4g}" + (f", aim {self.aim:g}" if self.aim else "")
        return f"{self.work:<58}{self.ratio:>9.3g}×  {bounds:<19}{verdict:<9}{self.detail}"


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Return each work's least time. They take turns, so that a busy moment falls on all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(repeats)], axis=0).tolist()


def random_arms(arms: int, states: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    rng = np.random.default_rng(0)
    passive, active = rng.dirichlet(np.ones(states), (2, arms, states))
    return rng.random((arms, states)), passive, active


def peer_indices(reward: FloatArray, passive: FloatArray, active: FloatArray) -> FloatArray:
    """Return markovianbandit-pkg's indices, with its indexability check on."""
    with np.errstate():  # importing it changes NumPy's error handling for the whole process
        import markovianbandit

        arms = (
            markovianbandit.restless_bandit_from_P0P1_R0R1(p0, p1, 0 * r, r)
            for r, p0, p1 in zip(reward, passive, active, strict=True)
        )
        return np.array([arm.whittle_indices(check_indexability=True, discount=DISCOUNT) for arm in arms])


def peer_seconds_an_arm(states: int) -> float:
    """Measured afresh beside each thing that it is compared with, since a shared machine's speed drifts."""
    arms = random_arms(max(20, 16_000 // states), states)
    return best_of(3, lambda: peer_indices(*arms))[0] / len(arms[0])


def peak_megabytes(pid: int) -> float:
    """Return the most memory that a running process has held. This needs Linux."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024
