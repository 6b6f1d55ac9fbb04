"""What an event expects of each site, and how firm its bookings make it."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import Records
from app.bandit.rounds import generator
from app.dispatch.scope import Scope
from app.store import events
from app.store.events import BookingRow, EventRow
from app.timing.covering import TURN, Cover, Offers


def rounds_of(scope: Scope, event: EventRow) -> int:
    return (event.ends_at_us - event.starts_at_us) // scope.interval_us


def sheet_of(scope: Scope, event: EventRow) -> Records:
    return events.sheet(scope.connection, scope.pk, event.number, rounds_of(scope, event))


def offers_of(event: EventRow, sheet: Records, bookings: Sequence[BookingRow]) -> Offers:
    """A site that has accepted is counted on, and one that has withdrawn stands in for nobody."""
    can_stand_in = sheet["stand_in_rounds"].astype(float)
    can_stand_in[[each.slot for each in bookings if not each.stands]] = 0
    kw, sd_kw, shared_sd_kw = (sheet[name].astype(float) for name in ("expected_kw", "sd_kw", "shared_sd_kw"))
    offers = Offers(kw, sd_kw, shared_sd_kw, sheet["acceptance"], sheet["capacity_kw"])
    offers = offers.with_stand_ins(event.request["target_kw"], can_stand_in)
    offers.acceptance[[each.slot for each in bookings if each.status == "accepted"]] = 1.0
    return offers


def cover_of(scope: Scope, event: EventRow, offers: Offers) -> Cover:
    rng = generator(scope.program.seed, event.number, purpose=3)
    return Cover(offers, event.request["target_kw"], event.request["confidence"], rng)


def turns_of(scope: Scope, event: EventRow, bookings: Sequence[BookingRow]) -> Records:
    length_us = scope.interval_us
    return np.array(
        [
            (
                each.slot,
                (each.starts_at_us - event.starts_at_us) // length_us,
                (each.ends_at_us - each.starts_at_us) // length_us,
            )
            for each in bookings
            if each.stands
        ],
        TURN,
    )
