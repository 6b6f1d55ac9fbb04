"""The paper's cyclic job queue, and the ways to dispatch it (Chen et al., RACER+, "Rescheduling")."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from math import comb

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.files.errors import InputError
from simulator.jobs import Jobs

_MOST_PATHS = 20_000


@cache
def _groupings(window: int, batch: int) -> IntArray:
    """Return every way to pick a batch out of the window, shape (paths, window): that batch, then the rest in order."""
    picks = list(combinations(range(window), batch))
    return np.array([[*pick, *(job for job in range(window) if job not in pick)] for pick in picks])


@dataclass(frozen=True)
class Paths:
    """The dispatch paths out of one window of jobs. Path 0 runs the default batch."""

    run_now: IntArray
    """Positions in the window, shape (paths, batch)."""
    saving_kw: FloatArray
    batches_passed: IntArray
    """The queue moves past the last batch that a job was taken from."""
    fits_now: BoolArray
    fits_throughout: BoolArray
    """Whether the deferred batches respect the core-hour cap too."""

    @cached_property
    def least_power(self) -> int:
        """The path that a called site takes: the least-power batch that fits its cap, or of all if none does."""
        allowed = self.fits_now if self.fits_now.any() else ~self.fits_now
        return int(np.where(allowed, self.saving_kw, -np.inf).argmax())

    @cached_property
    def deferred(self) -> IntArray:
        """The jobs of the default batch that the least-power path leaves out."""
        return np.setdiff1d(self.run_now[0], self.run_now[self.least_power])


@dataclass(frozen=True)
class Queue:
    """A site's jobs in the order in which they come round, ``batch`` to a position."""

    jobs: Jobs
    batch: int = 5
    window: int = 10
    core_hour_cap: float = np.inf

    def __post_init__(self) -> None:
        if self.window < self.batch or self.window % self.batch:
            raise InputError(f"the window of {self.window} jobs must be a whole number of batches of {self.batch}")
        if comb(self.window, self.batch) > _MOST_PATHS:
            raise InputError(f"batches of {self.batch} from a window of {self.window} make over {_MOST_PATHS:,} paths")
        if not len(self.jobs) or len(self.jobs) % self.batch:
            raise InputError(f"{len(self.jobs)} jobs do not make whole batches of {self.batch}")

    @property
    def positions(self) -> int:
        return len(self.jobs) // self.batch

    def window_at(self, position: int) -> IntArray:
        return (position * self.batch + np.arange(self.window)) % len(self.jobs)

    def paths(self, window: IntArray) -> Paths:
        groupings = _groupings(self.window, self.batch)
        run_now = groupings[:, : self.batch]
        power_kw = self.jobs.power_kw[window][run_now].sum(axis=1)
        saving_kw = power_kw[0] - power_kw
        core_hours = self.jobs.core_hours[window][groupings].reshape(len(groupings), -1, self.batch).sum(axis=2)
        fits = core_hours <= self.core_hour_cap
        return Paths(
            run_now=run_now,
            saving_kw=np.where(np.abs(saving_kw) > 1e-12 * power_kw[0], saving_kw, 0.0),
            batches_passed=run_now.max(axis=1) // self.batch + 1,
            fits_now=fits[:, 0],
            fits_throughout=fits.all(axis=1),
        )

    def features(self, window: IntArray) -> FloatArray:
        """Return the context of a window's default batch."""
        batch = self.jobs.take(window[: self.batch])
        return np.array(
            [batch.power_kw.sum(), batch.utilization.mean(), batch.core_hours.sum(), batch.interactive.mean()]
        )

    def interactive_kw(self, jobs: IntArray) -> float:
        return float(self.jobs.interactive[jobs] @ self.jobs.power_kw[jobs])


@dataclass(frozen=True)
class SiteDesign:
    """How a fake site is made out of a trace. The trace says none of this, so each number is an assumption."""

    positions: int = 8
    batch: int = 5
    window: int = 10
    size_mw: float = 10.0
    """The mean power of a batch."""
    size_spread: float = 0.2
    """Sites' sizes are log-normal about ``size_mw``, with this standard deviation."""
    cap_batches: float = 1.5
    """The core-hour cap, as a multiple of the site's mean batch."""
    interactive_share: float = 0.2
    """For traces that do not say which jobs are interactive."""
    delay_cost_per_mwh: float = 10.0
    """For each interval by which interactive work is put off."""
    skip_chance: float = 0.3
    """That a resting queue moves on by two batches."""

    def draw_queue(self, trace: Jobs, rng: np.random.Generator) -> Queue:
        count = self.positions * self.batch
        jobs = trace.draw(count, rng)
        size_kw = 1000 * self.size_mw * rng.lognormal(0.0, self.size_spread)
        assumed = rng.random(count) < self.interactive_share
        jobs = replace(
            jobs,
            power_kw=jobs.power_kw * size_kw / (self.batch * jobs.power_kw.mean() or 1.0),
            interactive=np.where(np.isnan(jobs.interactive), assumed, jobs.interactive),
        )
        return Queue(jobs, self.batch, self.window, self.cap_batches * self.batch * float(jobs.core_hours.mean()))
