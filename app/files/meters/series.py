"""A meter's readings, as they are collected from a file and as they come out."""

from dataclasses import dataclass, field

import numpy as np

from app import spans
from app.bandit.arrays import FloatArray, IntArray, Records
from app.clock import HOUR_US, MINUTE_US, SECOND_US, from_us
from app.files.errors import InputError
from app.schemas import bounds


@dataclass(frozen=True)
class Readings:
    meters: list[str]
    """The file's name for each series, or one empty name."""
    spans: Records
    """In kW, and in order."""
    source: str
    notes: tuple[str, ...] = ()

    @property
    def kwh(self) -> FloatArray:
        return self.spans["value"] * (self.spans["ends_us"] - self.spans["starts_us"]) / HOUR_US

    @property
    def interval_minutes(self) -> float:
        """The usual length."""
        minutes = float(np.median(self.spans["ends_us"] - self.spans["starts_us"])) / MINUTE_US
        return round(minutes) if minutes > 0.9 else round(minutes, 3)


@dataclass
class Collected:
    """Energy that was delivered to a site and energy that was received from it are kept apart until the end."""

    meters: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _parts: list[tuple[str, IntArray, Records]] = field(default_factory=list)

    def channel(self, meter: str, *, is_received: bool) -> int:
        return 2 * self.meters.setdefault(meter, len(self.meters)) + is_received

    def add(
        self, place: str, lines: IntArray, channel: IntArray, starts_s: IntArray, ends_s: IntArray, kw: FloatArray
    ) -> None:
        """``place`` names the file, and what ``lines`` count."""
        faults = {
            f"it lasts more than {bounds.SPAN_DAYS} days, or no time at all": (ends_s <= starts_s)
            | (ends_s - starts_s > bounds.SPAN_DAYS * 86400),
            "its time is not in a year from 1970 to 2200": (starts_s < 0) | (starts_s > 7.3e9),
            "its value is beyond any meter's": ~(np.abs(kw) <= bounds.QUANTITY),
        }
        for cause, is_so in faults.items():
            if is_so.any():
                raise InputError(f"{place} {lines[is_so.argmax()]}: {cause}")
        self._parts.append((place, lines, spans.make(channel, starts_s * SECOND_US, ends_s * SECOND_US, kw)))

    def _where(self, at: int) -> str:
        for place, lines, _ in self._parts:
            if at < len(lines):
                return f"{place} {lines[at]}"
            at -= len(lines)
        raise IndexError(at)

    def finish(self, source: str) -> Readings:
        found = np.concatenate([np.empty(0, spans.SPAN), *(part for *_, part in self._parts)])
        if not len(found):
            raise InputError(f"{source}: it holds no readings")
        if clash := spans.first_clash(found):
            raise InputError(f"{self._where(clash[1])}: this reading overlaps another, at {self._where(clash[0])}")
        once = spans.once_each(found)
        if repeats := len(found) - len(once):
            self.notes.append(f"{repeats:,} readings stand twice, and were counted once")
        net, received = once[once["series"] % 2 == 0], once[once["series"] % 2 == 1]
        if len(received):
            mean_kw, share = spans.averages(received, net["series"] + 1, net["starts_us"], net["ends_us"])
            net["value"] -= np.nan_to_num(mean_kw) * share
            self.notes.append("energy received from the site was taken off the energy delivered to it")
        if not len(net):
            raise InputError(f"{source}: it holds only energy received from the site, and none delivered to it")
        used, net["series"] = np.unique(net["series"] // 2, return_inverse=True)
        is_gap = (net["starts_us"][1:] > net["ends_us"][:-1]) & (np.diff(net["series"]) == 0)
        if is_gap.any():
            first = from_us(int(net["ends_us"][is_gap.argmax()]))
            self.notes.append(
                f"it has {is_gap.sum():,} gaps, the first from {first:%Y-%m-%dT%H:%MZ}, and none is filled in"
            )
        if zeros := np.count_nonzero(net["value"] == 0):
            self.notes.append(f"{zeros:,} readings are zero, which counts as no data")
        names = list(self.meters)
        return Readings([names[at] for at in used.tolist()], net, source, tuple(dict.fromkeys(self.notes)))
