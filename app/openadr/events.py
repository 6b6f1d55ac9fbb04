"""A site's program and duties as OpenADR's program and events."""

from collections.abc import Sequence
from typing import Any

from app.clock import MINUTE_US
from app.dispatch.errors import NotFound
from app.dispatch.scope import Scope
from app.dispatch.sites import duties
from app.dispatch.sites.duties import Duty
from app.openadr.wire import as_time, stamped
from app.store import journal
from app.store.events import BookingRow
from app.store.sites import SiteRow

_PAYLOADS = {"SIMPLE": None, "IMPORT_CAPACITY_LIMIT": "KW", "FLEXCALL_CUT_KW": "KW", "PRICE": "KWH"}
_DESCRIPTORS = [
    {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind}
    | ({"units": units} if units else {})
    | ({"currency": "USD"} if kind == "PRICE" else {})
    for kind, units in _PAYLOADS.items()
]


def program_id(scope: Scope) -> str:
    return f"program-{scope.pk}"


def standing_id(scope: Scope, site: SiteRow) -> str:
    return f"context-{scope.pk}-{site.slot}"


def id_of(scope: Scope, duty: Duty) -> str:
    own = duty.own
    return (
        f"booking-{scope.pk}-{own.booking}"
        if isinstance(own, BookingRow)
        else f"call-{scope.pk}-{own.slot}-{own.round}"
    )


def _founded_us(scope: Scope) -> int:
    return next(journal.history(scope.connection, scope.pk, through=1)).received_at_us


def program(scope: Scope) -> dict[str, Any]:
    return stamped("PROGRAM", program_id(scope), _founded_us(scope)) | {
        "programName": scope.program.id,
        "payloadDescriptors": _DESCRIPTORS,
    }


def find(scope: Scope, site: SiteRow, event_id: str) -> Duty:
    """A booking that has ended early is still found, so that what was cut can be reported."""
    for duty in duties.duties_of(scope, site):
        if id_of(scope, duty) == event_id:
            return duty
    raise NotFound(f"there is no event {event_id!r}")


def listed(scope: Scope, site: SiteRow, *, only_active: bool) -> list[Duty | None]:
    """Return what stands: the unfinished by their start, the standing event as None, and the finished, newest first."""
    unfinished, finished = list[Duty | None](), list[Duty | None]()
    for duty in sorted(duties.duties_of(scope, site), key=lambda duty: duty.own.starts_at_us):
        if duty.own.stands:
            is_over = scope.has_passed(duty.ends_us) if scope.program.live else duty.is_reported
            (finished if is_over else unfinished).append(duty)
    return [*unfinished, None, *([] if only_active else finished[::-1])]


def shown(scope: Scope, site: SiteRow, some: Sequence[Duty | None]) -> list[dict[str, Any]]:
    made_us = iter(duties.made_at_us(scope, [each for each in some if each]))
    return [_event(scope, site, duty, next(made_us)) if duty else _standing_event(scope, site) for duty in some]


def _standing_event(scope: Scope, site: SiteRow) -> dict[str, Any]:
    states = scope.program.states
    wanted = [
        "DEMAND",
        *["FLEXCALL_QUEUE_POSITION"] * bool(states.queue_positions),
        *["FLEXCALL_OPERATION_TYPE"] * bool(states.operation_types),
    ]
    whenever = {"frequency": 0, "repeat": -1, "reportIntervals": "OPEN_INTERVALS"}
    return stamped("EVENT", standing_id(scope, site), founded_us := _founded_us(scope)) | {
        "programID": program_id(scope),
        "eventName": "context",
        "intervalPeriod": {"start": as_time(founded_us), "duration": "P3650D"},
        "intervals": [],
        "reportDescriptors": [
            {"payloadType": kind, **whenever} | ({"units": "KW"} if kind == "DEMAND" else {}) for kind in wanted
        ],
    }


def _event(scope: Scope, site: SiteRow, duty: Duty, made_us: int) -> dict[str, Any]:
    length, steps = f"PT{scope.interval_us // MINUTE_US}M", duties.steps_of(scope, site, duty, made_us)
    intervals = []
    for number, step in enumerate(steps):
        is_asked = step.activation is None or step.activation.stands
        values = int(is_asked), max(0.0, step.draw_kw - step.cut_kw), step.cut_kw, step.price_per_mwh / 1000
        payloads = [{"type": kind, "values": [value]} for kind, value in zip(_PAYLOADS, values, strict=True)]
        intervals.append(
            {
                "id": number,
                "intervalPeriod": {"start": as_time(step.starts_us), "duration": length},
                "payloads": payloads,
            }
        )
    return stamped("EVENT", id_of(scope, duty), made_us) | {
        "programID": program_id(scope),
        "eventName": "booking" if isinstance(duty.own, BookingRow) else "call",
        "intervalPeriod": intervals[0]["intervalPeriod"],
        "intervals": intervals,
        "payloadDescriptors": _DESCRIPTORS,
        "reportDescriptors": [{"payloadType": "DELTA_USAGE", "units": "KWH"}],
    }
