"""A game's meters: the readings that they would give, and what the service's own rules make of those."""

from dataclasses import dataclass, field, replace

import numpy as np

from app import spans
from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.posterior import Posterior
from app.bandit.savings import KWH_PER_MWH, Savings
from app.metering.history import Lacking
from app.metering.trust import claim_factor
from app.metering.verifying import CALL, Meter, Rule
from simulator.play import Record
from simulator.sites.metered import MeteredFleet


def readings_of(
    fleet: MeteredFleet, record: Record, starts_us: IntArray, length_us: int, site: int, rounds: slice
) -> Records:
    """Return a site's readings for some rounds. Those from the first come with all of its history."""
    kw, times_us = fleet.load_kw[rounds, site] - record.net_kwh[rounds, site] / fleet.interval_hours, starts_us[rounds]
    if not rounds.start:
        kw = np.append(fleet.history_kw[:, site], kw)
        times_us = np.append(starts_us[0] + length_us * np.arange(-len(fleet.history_kw), 0), times_us)
    return spans.make(site, times_us, times_us + length_us, kw)


@dataclass
class Metering:
    """Verifies the calls of one game that is played in memory."""

    fleet: MeteredFleet
    rule: Rule
    starts_us: IntArray
    length_us: int
    timezone: str
    teaches: bool = True
    _figures: dict[int, dict[int, tuple[float, float, float, float]]] = field(default_factory=dict)
    """By site and first round: a call's claim, its verified kWh, their doubt, and their worth."""
    _trust: dict[int, tuple[float, float]] = field(default_factory=dict)

    def read(self, record: Record, rounds: int) -> None:
        """Verify the calls that ended within the first so many rounds."""
        for site in np.flatnonzero(record.called[:rounds].any(axis=0)).tolist():
            firsts, stops = (
                np.flatnonzero(np.diff(record.called[:rounds, site], prepend=False, append=False)).reshape(-1, 2).T
            )
            calls, own = np.zeros(len(firsts), CALL), self._figures.setdefault(site, {})
            calls["told_us"] = calls["starts_us"] = self.starts_us[firsts]
            calls["ends_us"] = self.starts_us[stops - 1] + self.length_us
            for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True):
                if first in own or stop == rounds < len(self.starts_us):
                    continue
                meter = Meter(
                    readings_of(self.fleet, record, self.starts_us, self.length_us, site, slice(0, rounds)),
                    calls,
                    self.timezone,
                )
                try:
                    found = meter.verify(
                        self.rule, int(self.starts_us[first]), int(self.starts_us[first]), stop - first, self.length_us
                    )
                except Lacking:
                    continue
                dollars = found.verified_kwh @ record.prices_per_mwh[first:stop, site] / KWH_PER_MWH
                own[first] = (
                    record.reported_kwh[first:stop, site].sum(),
                    float(found.verified_kwh.sum()),
                    found.sd_kwh,
                    float(dollars),
                )
            if own:
                claimed_kwh, metered_kwh, sd_kwh, _ = np.array([own[each] for each in sorted(own)]).T
                self._trust[site] = claim_factor(claimed_kwh, metered_kwh, sd_kwh)

    def corrected(self, posterior: Posterior) -> Posterior:
        if not self.teaches or not self._trust:
            return posterior
        savings = Savings(posterior.savings.summary.copy(), posterior.savings.cells.copy())
        savings.discount(np.array(list(self._trust)), *np.array(list(self._trust.values())).T)
        return replace(posterior, savings=savings)

    @property
    def payments(self) -> FloatArray:
        """By site, for the whole game as one period."""
        sites = range(self.fleet.load_kw.shape[1])
        return np.array([max(0.0, sum(each[3] for each in self._figures.get(site, {}).values())) for site in sites])
