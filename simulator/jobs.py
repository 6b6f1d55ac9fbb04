"""Job traces, from a file or generated."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.files.errors import InputError


@dataclass(frozen=True)
class Jobs:
    """One entry per job. NaN marks what the source did not measure."""

    power_kw: FloatArray
    core_hours: FloatArray
    utilization: FloatArray
    interactive: FloatArray
    """1 for a job that minds being delayed, 0 for one that does not, or a share in between."""
    kind: IntArray
    """A number for each model or operation type that the source names."""
    source: str = "synthetic jobs"
    rows: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.power_kw)

    def draw(self, count: int, rng: np.random.Generator) -> Self:
        """Return a sample, spread evenly over the kinds of job as in the paper."""
        if not len(self):
            raise InputError(f"{self.source}: none of its {self.rows:,} rows is a usable job: {self.dropped}")
        odds = 1 / np.bincount(self.kind)[self.kind]
        return self.take(rng.choice(len(self), count, replace=len(self) < count, p=odds / odds.sum()))

    def take(self, which: IntArray) -> Self:
        return replace(
            self,
            power_kw=self.power_kw[which],
            core_hours=self.core_hours[which],
            utilization=self.utilization[which],
            interactive=self.interactive[which],
            kind=self.kind[which],
        )


def synthetic_jobs(seed: int, count: int = 2000) -> Jobs:
    """Return made-up jobs, in which larger ones draw more power and run for longer."""
    rng = np.random.default_rng([seed, 0x10B5])
    cores = rng.choice([2, 4, 8, 16], count, p=[0.35, 0.35, 0.2, 0.1])
    utilization = rng.beta(2.5, 2.0, count)
    return Jobs(
        power_kw=cores * (0.004 + 0.008 * utilization),
        core_hours=cores * rng.lognormal(1.0, 0.6, count),
        utilization=utilization,
        interactive=(rng.random(count) < 0.25).astype(float),
        kind=np.zeros(count, int),
    )
