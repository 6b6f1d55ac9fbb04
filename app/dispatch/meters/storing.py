"""Taking readings, from a request or a file."""

from collections.abc import Callable, Sequence

import numpy as np

from app import spans
from app.bandit.arrays import Records
from app.clock import HOUR_US, from_us, to_us
from app.dispatch import batches
from app.dispatch.errors import Invalid
from app.dispatch.meters import unsettling, verifying
from app.dispatch.scope import Happened, Scope, Written, reading, writing
from app.files.meters.series import Readings
from app.files.prices.series import DEFAULT_TIMEZONE
from app.schemas import bounds
from app.schemas.meters import ReadingBatch, ReadingReceipt
from app.schemas.programs import Program
from app.store import Database, sites
from app.store import spans as stored

_PAST_CAPACITY = 10  # a unit mistaken, not a site that has grown


def post(database: Database, program_id: str, request: ReadingBatch) -> Written[ReadingReceipt]:
    names, which = np.unique([each.site for each in request.readings], return_inverse=True)
    starts_us, ends_us = np.array([(to_us(each.starts_at), to_us(each.ends_at)) for each in request.readings]).T
    kw = np.array([each.kwh for each in request.readings]) * (HOUR_US / (ends_us - starts_us))
    if clash := spans.first_clash(batch := spans.make(which, starts_us, ends_us, kw)):
        raise Invalid(f"overlaps readings.{clash[0]}, of the same site", f"readings.{clash[1]}.starts_at")
    batch = _of_sites(database, program_id, names.tolist(), batch, lambda at, field: f"readings.{at}.{field}")
    return Written(ReadingReceipt(readings=len(batch)), store(database, program_id, batch) > 0)


def usual_timezone(program: Program) -> str:
    """Return the clock of a file that names none: the program's, unless that was left at UTC."""
    return DEFAULT_TIMEZONE if program.timezone == "UTC" else program.timezone


def from_file(
    database: Database, program_id: str, read: Readings, site_id: str | None, meter: str | None = None
) -> Records:
    """Return a file's readings with each site's slot as its series. ``meter`` picks one of several."""
    names, batch = read.meters, read.spans
    if meter is not None:
        if meter not in names:
            raise Invalid(f"{meter!r} is not in the file; it has {', '.join(names[:12])}", "--meter")
        names, batch = [meter], batch[batch["series"] == names.index(meter)]
        batch["series"] = 0
    if site_id is not None and len(names) > 1:
        if site_id not in names:
            raise Invalid(f"the file has {len(names):,} meters, such as {names[0]!r}; --meter picks one", "--site")
        return from_file(database, program_id, read, site_id, site_id)
    if site_id is None and "" in names:
        raise Invalid("is needed, since the file names no site", "--site")
    if len(batch) > bounds.READINGS_AN_IMPORT:
        raise Invalid(
            f"{len(batch):,} readings are more than the limit of {bounds.READINGS_AN_IMPORT:,}; split the file"
        )
    return _of_sites(
        database,
        program_id,
        [site_id] if site_id else names,
        batch,
        lambda _, field: "--site" if field == "site" else "--unit",
    )


def _of_sites(
    database: Database, program_id: str, names: Sequence[str], batch: Records, field: Callable[[int, str], str]
) -> Records:
    with reading(database, program_id) as scope:
        roster: dict[str, sites.SiteRow] = {}
        for start in range(0, len(names), bounds.BATCH):
            roster |= sites.by_id(
                scope.connection, scope.pk, [name for name in names[start : start + bounds.BATCH] if name.isprintable()]
            )
    if (is_unknown := np.array([name not in roster for name in names])[batch["series"]]).any():
        at = int(is_unknown.argmax())
        raise Invalid(f"program {program_id!r} has no site {names[batch['series'][at]][:64]!r}", field(at, "site"))
    capacity_kw = np.array([roster[name].capacity_kw or np.inf for name in names])[batch["series"]]
    if (is_wild := np.abs(batch["value"]) > _PAST_CAPACITY * capacity_kw).any():
        series, starts_us, _, kw, _ = batch[at := int(is_wild.argmax())].tolist()
        what = f"{names[series]} would draw {kw:,.0f} kW at {from_us(starts_us):%Y-%m-%dT%H:%MZ}"
        raise Invalid(
            f"{what}, more than {_PAST_CAPACITY} times its capacity of {capacity_kw[at]:g} kW", field(at, "kwh")
        )
    batch = batch.copy()
    batch["series"] = np.array([roster[name].slot for name in names])[batch["series"]]
    return batch


def store(database: Database, program_id: str, batch: Records) -> int:
    """Store readings, verify the calls that they bear on, and return how many were new or corrected."""
    tidy = spans.tidied(batch)
    with writing(database, program_id) as scope:
        changed = apply_readings(scope, tidy)
    verifying.catch_up(database, program_id)
    return changed


def apply_readings(scope: Scope, batch: Records) -> int:
    if not len(changed := stored.paint(scope.connection, stored.READINGS, scope.pk, batch)):
        return 0
    scope.row.metered_until_us = int(changed["ends_us"].max(initial=scope.row.metered_until_us or -(2**62)))
    batches.record(scope, Happened.READINGS_STORED, changed)
    firsts = np.flatnonzero(np.diff(changed["series"], prepend=-1))
    lasts = np.append(firsts[1:], len(changed)) - 1
    times_us = zip(changed["starts_us"][firsts].tolist(), changed["ends_us"][lasts].tolist(), strict=True)
    unsettling.between(scope, dict(zip(changed["series"][firsts].tolist(), times_us, strict=True)))
    return int(np.count_nonzero(~changed["continues"])) or 1
