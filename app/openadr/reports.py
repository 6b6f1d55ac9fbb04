"""What a VEN's report means: a context, an answer, or what a cut saved. docs/openadr.md has the conventions."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from datetime import datetime
from typing import Any

from app.clock import from_us, to_us
from app.dispatch import Database
from app.dispatch.activations import answering, reporting
from app.dispatch.errors import Conflict, Invalid, NotFound
from app.dispatch.events import answering as bookings
from app.dispatch.scope import reading
from app.dispatch.sites import contexts, duties
from app.dispatch.sites.duties import Duty
from app.openadr import events
from app.openadr.wire import ReportRequest
from app.schemas.contexts import ContextBatch
from app.schemas.reports import Correction, ReportBatch
from app.store.events import BookingRow

_IN_KILO = {"KW": 1.0, "W": 1e-3, "MW": 1e3}
_SUMMED = {
    "DEMAND": "",
    "DELTA_USAGE": "H",
    "USAGE": "H",
    "BASELINE": "H",
    "FLEXCALL_DELAY_COST": None,
    "FLEXCALL_CORE_HOURS": None,
}
_CONTEXT = ("queue_position", "operation_type", "utilization", "core_hours", "interactive_share")
Values = dict[str, Any]


def _merged(report: ReportRequest, key_of: Callable[[int, datetime | None], Hashable]) -> dict[Any, Values]:
    """Return the payloads by interval. Amounts are added up over the resources, unless one is their aggregate."""
    units, found = {each.payload_type: each.units for each in report.descriptors or ()}, defaultdict[Any, Values](dict)
    for resource in [each for each in report.resources if each.name == "AGGREGATED_REPORT"] or report.resources:
        for interval, start in zip(resource.intervals, resource.starts(), strict=True):
            values = found[key_of(interval.id, start)]
            for payload in (each for each in interval.payloads if each.values):
                if payload.type in _SUMMED:
                    values[payload.type] = values.get(payload.type, 0.0) + _amount(
                        payload.type, payload.values, units.get(payload.type)
                    )
                else:
                    values[payload.type] = payload.values[-1]
    return found


def _amount(kind: str, values: list[Any], units: str | None) -> float:
    if not all(type(each) in (int, float) and abs(each) < 1e15 for each in values):
        raise Invalid("must hold numbers", kind)
    sizes = {name + suffix: size for name, size in _IN_KILO.items()} if (suffix := _SUMMED[kind]) is not None else {}
    if units and sizes and units.upper() not in sizes:
        raise Invalid(f"must be in {' or '.join(sizes)}", kind)
    return float(sum(values) / (len(values) if kind == "DEMAND" else 1) * sizes.get((units or "").upper(), 1.0))


def _says(values: Values, state: str) -> bool:
    return str(values.get("OPERATING_STATE", "")).endswith(state)


def take(database: Database, program_id: str, site_id: str, report: ReportRequest, *, corrects: bool) -> bool:
    """Act on a report, and return whether it was a context."""
    with reading(database, program_id) as scope:
        site, now_us, length_us = scope.site(site_id), scope.now_us, scope.interval_us
        latest = duties.latest_context(scope, site, now_us)
        try:
            duty = (
                None
                if report.event_id == events.standing_id(scope, site)
                else events.find(scope, site, report.event_id)
            )
        except NotFound as unknown:
            raise Invalid(unknown.message, "eventID") from None
    if duty is None:
        by_time = _merged(report, lambda _, start: start or from_us(now_us))
        _post_contexts(database, program_id, site_id, by_time, latest._asdict() if latest else {})
        return True

    def step_of(number: int, start: datetime | None) -> int:
        if not isinstance(duty.own, BookingRow):
            return 0
        return number if start is None else (to_us(start) - duty.own.starts_at_us) // length_us

    by_step = _merged(report, step_of)
    figures = {step: found for step, values in by_step.items() if (found := _figures(values))}
    if figures:
        _post_figures(database, program_id, site_id, duty, figures, length_us, corrects=corrects)
    elif (declines := any(_says(each, "OPTED_OUT") for each in by_step.values())) or any(
        _says(each, "CURTAILED") for each in by_step.values()
    ):
        if isinstance(duty.own, BookingRow):
            bookings.answer(database, program_id, site_id, duty.own.booking, "declined" if declines else "accepted")
        elif declines or duty.own.status != "reported":
            (answering.decline if declines else answering.accept)(database, program_id, site_id, duty.own.round)
    return False


def _post_contexts(
    database: Database, program_id: str, site_id: str, by_time: dict[datetime, Values], latest: Values
) -> None:
    batch = []
    for at, values in by_time.items():
        more = {name: values[kind] for name in _CONTEXT if (kind := f"FLEXCALL_{name.upper()}") in values}
        if "DEMAND" in values:
            more["power_kw"] = values["DEMAND"]
        elif "OPERATING_STATE" in values and latest:  # a bare opt-out leaves the rest as it was
            more = {name: latest[name] for name in ("power_kw", *_CONTEXT)} | more
        elif more or _says(values, "OPTED_OUT"):
            raise Invalid("is needed in a context", "DEMAND")
        else:
            continue
        batch.append({"site": site_id, "observed_at": at, "available": not _says(values, "OPTED_OUT"), **more})
    if batch:
        contexts.post_batch(database, program_id, ContextBatch.model_validate({"contexts": batch}))


def _figures(values: Values) -> Values | None:
    if "DELTA_USAGE" in values:
        saved_kwh = 0.0 - values["DELTA_USAGE"]
    elif {"BASELINE", "USAGE"} <= values.keys():
        saved_kwh = values["BASELINE"] - values["USAGE"]
    elif {"BASELINE", "USAGE"} & values.keys():
        raise Invalid("a saving needs DELTA_USAGE, or both BASELINE and USAGE", "payloads")
    else:
        return None
    return {"saved_kwh": saved_kwh, "delay_cost": values.get("FLEXCALL_DELAY_COST", 0.0)}


def _post_figures(
    database: Database,
    program_id: str,
    site_id: str,
    duty: Duty,
    figures: dict[int, Values],
    length_us: int,
    *,
    corrects: bool,
) -> None:
    asked = {round((each.starts_at_us - duty.own.starts_at_us) / length_us): each for each in duty.requests}
    if unknown := figures.keys() - asked.keys():
        raise Conflict(f"interval {min(unknown)} is not of this event, or its round has not been opened", "intervals")
    corrected = {
        step: Correction.model_validate(figures[step]) for step in figures if corrects and asked[step].report_version
    }
    if new := [
        {"site": site_id, "round": asked[step].round, **figures[step]} for step in figures if step not in corrected
    ]:
        reporting.post_batch(database, program_id, ReportBatch.model_validate({"reports": new}))
    for step, correction in corrected.items():
        reporting.correct(database, program_id, site_id, asked[step].round, correction)
