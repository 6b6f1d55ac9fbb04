"""Released functions that flexcall no longer calls itself. ``app.moved`` serves them at their old paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.bandit.arrays import Records
from app.clock import now_us
from app.dispatch.contracts import usage
from app.dispatch.rules import TODAY
from app.dispatch.scope import Scope
from app.store import Connection, activations, journal
from app.store.activations import ActivationRow
from app.store.programs import ProgramRow
from app.store.sites import SiteRow
from app.timing import limits


def record(connection: Connection, program: ProgramRow, kind: str, detail: dict[str, Any]) -> int:
    journal.append(connection, program, journal.Entry(program.revision + 1, kind, detail, now_us(), TODAY.number))
    return program.revision


def counted_kwh(scope: Scope, activation: ActivationRow) -> float:
    cut = np.array([tuple(getattr(activation, name) for name in activations.CUT.names or ())], activations.CUT)
    return float(usage.counted_energy_kwh(cut, scope.interval_hours)[0])


def first_misfit(scope: Scope, site: SiteRow, after_us: int) -> ActivationRow | None:
    return next(iter(usage.misfits(scope, [site], after_us)), None)


def standing_among(activations: Sequence[tuple[int, float]], interval: limits.Interval) -> Records:
    starts_us, kwh = np.array([start for start, _ in activations], int), np.array([kwh for _, kwh in activations])
    return limits.standings(1, 0 * starts_us, starts_us, kwh, interval)


def standing_between(
    connection: Connection, program_pk: int, slots: Sequence[int], from_us: int, to_us: int
) -> list[ActivationRow]:
    keys = activations.cuts_between(connection, program_pk, slots, from_us, to_us)[["round", "slot"]].tolist()
    return sorted(activations.by_key(connection, program_pk, keys).values(), key=lambda row: row.starts_at_us)


def last_standing_start_us(connection: Connection, program_pk: int, slot: int) -> int | None:
    return next(iter(activations.latest_cuts(connection, program_pk, [slot], 0)["starts_at_us"].tolist()), None)
