"""Verifying calls against the meter, a batch of sites at a time.

The work is done on a snapshot, which holds up nobody. The verdicts are then saved in a short write, for those sites
only whose facts have not changed meanwhile. What is left, also after a crash, is still marked as unsettled.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.bandit.arrays import Records
from app.dispatch.meters import learning, records
from app.dispatch.meters.records import AFTER_US, BEFORE_US, SiteCalls
from app.dispatch.scope import Happened, Scope, reading, writing
from app.metering.history import Lacking
from app.metering.verifying import LONGEST_CALL_US, Meter, Rule
from app.store import Database, meters, sites, spans
from app.store.meters import CallRow, TrustRow, Unsettled

_SITES_A_BATCH, _BYTES_A_BATCH = 250, 10_000_000
_TRIES = 3
_turns = [threading.Lock() for _ in range(4)]  # which also bounds the memory of a process


@dataclass
class Verdicts:
    made: list[CallRow] = field(default_factory=list)
    gone: list[CallRow] = field(default_factory=list)
    trust: list[TrustRow] = field(default_factory=list)


def catch_up(database: Database, program_id: str, slots: Collection[int] | None = None) -> None:
    """Verify what is unsettled, of these sites or of all. Whoever else is at it shares the work, a batch each."""
    for _ in range(_TRIES):
        with reading(database, program_id) as scope:
            if scope.row.metered_until_us is None or not (work := meters.unsettled(scope.connection, scope.pk, slots)):
                return
        for start in range(0, len(work), _SITES_A_BATCH):
            with _turns[hash(program_id) % len(_turns)]:
                _settle(database, program_id, [each.slot for each in work[start : start + _SITES_A_BATCH]])


def _settle(database: Database, program_id: str, slots: list[int]) -> None:
    with reading(database, program_id) as scope:
        if not (batch := meters.unsettled(scope.connection, scope.pk, slots)):
            return
        verdicts = judge(scope, batch)
    with writing(database, program_id) as scope:
        still = set(meters.unsettled(scope.connection, scope.pk, slots))
        save(scope, [each.slot for each in batch if each in still], verdicts)


def finish(scope: Scope, slots: Collection[int] | None = None) -> None:
    """Verify what is unsettled inside a write."""
    work = meters.unsettled(scope.connection, scope.pk, slots)
    for start in range(0, len(work), _SITES_A_BATCH):
        batch = work[start : start + _SITES_A_BATCH]
        save(scope, [each.slot for each in batch], judge(scope, batch))


def programs_unsettled(database: Database) -> set[str]:
    with database.read() as connection:
        return set(meters.programs_unsettled(connection))


def save(scope: Scope, slots: list[int], verdicts: Verdicts) -> None:
    if not (kept := set(slots)):
        return
    scope.record(Happened.CALLS_VERIFIED, slots=slots)
    made, gone = ([each for each in rows if each.slot in kept] for rows in (verdicts.made, verdicts.gone))
    meters.save_calls(scope.connection, scope.pk, made, gone)
    meters.save_trust(scope.connection, scope.pk, slots, [each for each in verdicts.trust if each.slot in kept])
    meters.settle(scope.connection, scope.pk, slots)


def judge(scope: Scope, batch: Sequence[Unsettled]) -> Verdicts:
    """A change bears on the calls whose hours it touches, and on those that look back to it."""
    verdicts, open_us = (
        Verdicts(),
        {each.slot: range(each.from_us - AFTER_US, each.to_us + BEFORE_US) for each in batch},
    )
    rules = {
        slot: records.rule_of(scope, site) for slot, site in sites.by_slot(scope.connection, scope.pk, open_us).items()
    }
    from_us, to_us = min(each.start for each in open_us.values()), max(each.stop for each in open_us.values())
    calls = records.calls_of(scope, [slot for slot in open_us if rules[slot]], from_us - BEFORE_US, to_us + AFTER_US)
    for slot, meter in _meters(scope, calls, open_us):
        rule = rules[slot]
        verdicts.made += [
            _verdict(scope, slot, meter, rule, told_us, starts_us, cuts)
            for told_us, starts_us, ends_us, cuts in calls[slot]
            if rule and starts_us in open_us[slot] and ends_us - starts_us <= LONGEST_CALL_US
        ]
    by_site, remade = defaultdict(list), {each[:2] for each in verdicts.made}
    for row in meters.calls(scope.connection, scope.pk, open_us, from_us - learning.MEMORY_US):
        if row.starts_at_us not in open_us[row.slot]:
            by_site[row.slot].append(row)
        elif row[:2] not in remade:
            verdicts.gone.append(row)
    for row in verdicts.made:
        by_site[row.slot].append(row)
    verdicts.trust = learning.trust_in(scope, by_site, rules)
    return verdicts


def _meters(scope: Scope, calls: dict[int, SiteCalls], open_us: dict[int, range]) -> Iterator[tuple[int, Meter]]:
    """Yield the meters of the sites that have a call to judge. Fine or long series are loaded a few at a time."""
    starts_us = {
        slot: [at for at in own.calls["starts_us"].tolist() if at in open_us[slot]] for slot, own in calls.items()
    }
    if not (slots := [slot for slot in calls if starts_us[slot]]):
        return
    first_us, last_us = min(starts_us[slot][0] for slot in slots), max(starts_us[slot][-1] for slot in slots)
    days = records.days_between(first_us - BEFORE_US, last_us + AFTER_US)
    held = spans.bytes_held(scope.connection, spans.READINGS, scope.pk, slots, days)
    part = np.cumsum([held.get(slot, 0) for slot in slots]) // _BYTES_A_BATCH
    for some in np.split(np.array(slots), np.flatnonzero(np.diff(part)) + 1):
        yield from records.meters_of(scope, {slot: calls[slot] for slot in some.tolist()}, days).items()


def _verdict(scope: Scope, slot: int, meter: Meter, rule: Rule, told_us: int, starts_us: int, cuts: Records) -> CallRow:
    ends_us = starts_us + len(cuts) * scope.interval_us
    try:
        found = meter.verify(rule, told_us, starts_us, len(cuts), scope.interval_us)
    except Lacking as lacking:
        return CallRow(slot, starts_us, ends_us, str(lacking))
    claims_kwh, rebound_kwh = records.claimed_kwh(cuts), found.rebound_kwh
    is_claimed = ~np.isnan(claims_kwh)
    return CallRow(
        slot,
        starts_us,
        ends_us,
        None,
        found.verified_kwh.astype("<f8").tobytes(),
        found.sd_kwh,
        None if math.isnan(rebound_kwh) else rebound_kwh,
        int(found.edges_us[-1]),
        float(claims_kwh[is_claimed].sum()),
        float(found.verified_kwh[is_claimed].sum()),
        float(is_claimed.mean()),
    )
