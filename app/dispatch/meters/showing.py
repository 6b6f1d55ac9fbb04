"""What one site's meter says: of its calls, of a call that is imagined, and of each baseline's accuracy."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.bandit.arrays import Records
from app.clock import DAY_US, HOUR_US, MINUTE_US, from_us, to_us
from app.dispatch.errors import Conflict, Invalid, NotFound
from app.dispatch.meters import records, verifying
from app.dispatch.scope import Scope, reading
from app.metering import accuracy
from app.metering.baselines import METHODS
from app.metering.history import Lacking
from app.metering.verifying import LONGEST_CALL_US, Comparison, Rule
from app.schemas.common import FIRST_TIME, LAST_TIME, Page
from app.schemas.meters import Accuracy, Baseline, BaselineInterval, BaselineQuery, Call, CallQuery
from app.store import Database, meters, spans
from app.store.meters import CallRow

_UNSET = Rule("fitted")


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _settled(database: Database, program_id: str, site_id: str) -> None:
    with reading(database, program_id) as scope:
        slot = scope.site(site_id).slot
    verifying.catch_up(database, program_id, [slot])


def calls(
    database: Database, program_id: str, site_id: str, query: CallQuery, *, newest_first: bool = False
) -> Page[Call]:
    _settled(database, program_id, site_id)
    after_us, before_us = to_us(query.starts_from or FIRST_TIME), to_us(query.starts_before or LAST_TIME)
    with reading(database, program_id) as scope:
        site = scope.site(site_id)
        own = records.calls_of(scope, [site.slot], after_us - 2 * scope.interval_us, before_us + records.AFTER_US)[
            site.slot
        ]
        verdicts = {
            row.starts_at_us: row for row in meters.calls(scope.connection, scope.pk, [site.slot], after_us, before_us)
        }
        has_rule = records.rule_of(scope, site) is not None
    found = [each for each in own if after_us <= each[1] < before_us][:: -1 if newest_first else 1]
    stop = query.position + query.limit
    items = [
        _call(starts_us, ends_us, cuts, verdicts.get(starts_us), has_rule=has_rule)
        for _, starts_us, ends_us, cuts in found[query.position : stop]
    ]
    return Page(items=items, next=str(stop) if stop < len(found) else None)


def _call(starts_us: int, ends_us: int, cuts: Records, verdict: CallRow | None, *, has_rule: bool) -> Call:
    if verdict is None or verdict.ends_at_us != ends_us:
        why = "it is longer than a day" if ends_us - starts_us > LONGEST_CALL_US else "there are no readings for it yet"
        verdict = CallRow(0, starts_us, ends_us, why if has_rule else "the site has no baseline")
    reported = cuts["saved_kwh"][~np.isnan(cuts["saved_kwh"])]
    return Call(
        starts_at=from_us(starts_us),
        ends_at=from_us(ends_us),
        reported_kwh=math.fsum(reported) if len(reported) else None,
        verified_kwh=None if verdict.unverified else math.fsum(verdict.kwh_by_round),
        sd_kwh=verdict.sd_kwh,
        rebound_kwh=verdict.rebound_kwh,
        unverified=verdict.unverified,
    )


def comparison(
    database: Database, program_id: str, site_id: str, starts_us: int
) -> tuple[Call, Comparison | None, Records]:
    """Return a call, its baseline where it has one, and the readings around it."""
    times = {"from": from_us(starts_us), "to": from_us(starts_us + 1)}
    if not (found := calls(database, program_id, site_id, CallQuery.model_validate(times)).items):
        raise NotFound(f"site {site_id!r} has no call that starts then")
    with reading(database, program_id) as scope:
        site, compared = scope.site(site_id), None
        meter, rounds = (
            records.meter_of(scope, site.slot, starts_us, starts_us),
            (to_us(found[0].ends_at) - starts_us) // scope.interval_us,
        )
        if (rule := records.rule_of(scope, site)) and rounds * scope.interval_us <= LONGEST_CALL_US:
            with suppress(Lacking):
                told_us = int(meter.calls["told_us"][meter.calls["starts_us"] == starts_us].min(initial=starts_us))
                compared = meter.compare(rule, told_us, starts_us, rounds, scope.interval_us)
    return found[0], compared, meter.readings


def baseline(database: Database, program_id: str, site_id: str, query: BaselineQuery) -> Baseline:
    starts_us, length_us = to_us(query.starts_at), to_us(query.ends_at) - to_us(query.starts_at)
    if not MINUTE_US <= length_us <= LONGEST_CALL_US or length_us % MINUTE_US:
        raise Invalid(f"must be after `from` by whole minutes, and up to {LONGEST_CALL_US // HOUR_US} hours", "to")
    with reading(database, program_id) as scope:
        site = scope.site(site_id)
        own, meter = records.rule_of(scope, site) or _UNSET, records.meter_of(scope, site.slot, starts_us, starts_us)
    rule = replace(
        own, method=query.method or own.method, firm_kw=own.firm_kw if query.firm_kw is None else query.firm_kw
    )
    rounds = length_us // (step_us := math.gcd(length_us, scope.interval_us))
    try:
        found = meter.compare(rule, starts_us - round(query.notice_minutes * MINUTE_US), starts_us, rounds, step_us)
    except Lacking as lacking:
        raise Conflict(str(lacking)) from None
    columns = found.edges_us.tolist(), found.baseline_kwh[:rounds].tolist(), found.metered_kwh.tolist()
    return Baseline(
        method=rule.method,
        baseline_kwh=math.fsum(columns[1]),
        metered_kwh=_known(found.metered_kwh[:rounds].sum()),
        sd_kwh=found.sd_kwh,
        days=found.estimate.days,
        adjustment=found.estimate.adjustment,
        intervals=[
            BaselineInterval(starts_at=from_us(at_us), baseline_kwh=kwh, metered_kwh=_known(metered))
            for at_us, kwh, metered in zip(*columns, strict=False)
        ],
    )


def accuracies(database: Database, program_id: str, site_id: str) -> Page[Accuracy]:
    with reading(database, program_id) as scope:
        site = scope.site(site_id)
        own, until_us = records.rule_of(scope, site) or _UNSET, _last_day_us(scope, site.slot)
        meter = records.meter_of(scope, site.slot, until_us - accuracy.SEARCHED_US, until_us)
    methods = [name for name in METHODS if name != "firm-service-level" or own.firm_kw is not None]
    found = ((name, *accuracy.on_quiet_days(meter, replace(own, method=name), until_us)) for name in methods)
    return Page(
        items=[
            Accuracy(method=name, days=days, rrmse=_known(rrmse), bias=_known(bias))
            for name, days, rrmse, bias in found
        ],
        next=None,
    )


def _last_day_us(scope: Scope, slot: int) -> int:
    return ((spans.last_day(scope.connection, spans.READINGS, scope.pk, slot) or 0) + 1) * DAY_US


def gaps(database: Database, program_id: str, site_id: str) -> tuple[int | None, list[tuple[int, int]]]:
    """Return when the site's readings end, and the stretches with none, or with zeros, that a baseline would meet."""
    with reading(database, program_id) as scope:
        slot = scope.site(site_id).slot
        until_us = _last_day_us(scope, slot)
        found = spans.load(
            scope.connection,
            spans.READINGS,
            scope.pk,
            [slot],
            records.days_between(until_us - records.BEFORE_US, until_us),
        )
    if not len(found):
        return None, []
    alive = found[found["value"] != 0]
    opens_us, closes_us = (
        np.append(found["starts_us"][0], alive["ends_us"]),
        np.append(alive["starts_us"], found["ends_us"][-1]),
    )
    return int(found["ends_us"][-1]), list(
        zip(opens_us[closes_us > opens_us].tolist(), closes_us[closes_us > opens_us].tolist(), strict=True)
    )
