"""The events and bookings that fall in a round. A round belongs where its middle is."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import Records
from app.dispatch.events.offers import offers_of, sheet_of
from app.dispatch.scope import Scope
from app.store import events
from app.store.events import EventRow

DUE = np.dtype(
    [
        *((name, "i8") for name in ("booking", "slot", "told_at_us")),
        ("is_accepted", "?"),
        *((name, "f8") for name in ("expected_kw", "sd_kw", "shared_sd_kw", "acceptance")),
    ]
)


def events_at(scope: Scope, starts_us: int) -> list[EventRow]:
    return events.running_at(scope.connection, scope.pk, starts_us + scope.interval_us // 2) if scope.row.events else []


def bookings_at(scope: Scope, running: Sequence[EventRow], starts_us: int) -> Records:
    middle_us, found = starts_us + scope.interval_us // 2, []
    for event in running:
        bookings = events.bookings_of(scope.connection, scope.pk, [event.number])
        offers = offers_of(event, sheet_of(scope, event), bookings)
        for each in bookings:
            if each.stands and each.starts_at_us <= middle_us < each.ends_at_us:
                cell = each.slot, (middle_us - each.starts_at_us) // scope.interval_us
                figures = offers.expected_kw[cell], offers.sd_kw[cell], offers.shared_sd_kw[cell]
                found.append(
                    (
                        each.booking,
                        each.slot,
                        event.told_at_us,
                        each.status == "accepted",
                        *figures,
                        offers.acceptance[each.slot],
                    )
                )
    return np.array(found, DUE)
