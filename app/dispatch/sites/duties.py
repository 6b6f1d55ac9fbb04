"""All that is asked of one site, with a booking and its own activations as one duty."""

from dataclasses import dataclass

import numpy as np

from app.bandit.savings import TICKET
from app.bandit.states import POWER
from app.dispatch.prices.lookup import Source, ZonePrices, blended
from app.dispatch.scope import Scope
from app.schemas import bounds
from app.schemas.rounds import DEFAULT_PRICE_PER_MWH
from app.store import activations, contexts, events, journal
from app.store.activations import ActivationRow
from app.store.contexts import ContextRow
from app.store.events import BookingRow
from app.store.sites import SiteRow

_LATEST = 1000


@dataclass(frozen=True)
class Step:
    starts_us: int
    cut_kw: float
    draw_kw: float
    price_per_mwh: float
    activation: ActivationRow | None
    """None for a booked round that is not yet open."""


@dataclass(frozen=True)
class Duty:
    own: ActivationRow | BookingRow
    ends_us: int
    requests: list[ActivationRow]
    last_round_us: int
    """From when a request is for its last round."""

    @property
    def is_reported(self) -> bool:
        return (
            bool(self.requests)
            and all(not each.is_open for each in self.requests)
            and self.requests[-1].starts_at_us >= self.last_round_us
        )


def duties_of(scope: Scope, site: SiteRow) -> list[Duty]:
    """Return the site's latest, withdrawn ones too."""
    program, half_us = (scope.connection, scope.pk), scope.interval_us // 2
    asked = activations.latest_of_site(*program, site.slot, bounds.ROUND_NUMBER, _LATEST)[::-1]
    bookings, found = events.bookings_of_site(*program, site.slot)[-_LATEST:], []
    told_us = {each.number: each.told_at_us for each in events.numbered(*program, {each.event for each in bookings})}
    for booking in reversed(bookings):
        span = range(booking.starts_at_us - half_us, booking.ends_at_us - half_us)
        own = [each for each in asked if each.starts_at_us in span and each.told_at_us == told_us[booking.event]]
        asked = [each for each in asked if each not in own] if own else asked
        found.append(Duty(booking, booking.ends_at_us, own, span.stop - scope.interval_us))
    return found + [Duty(each, each.starts_at_us + scope.interval_us, [each], each.starts_at_us) for each in asked]


def made_at_us(scope: Scope, duties: list[Duty]) -> list[int]:
    times_us = journal.times_of(scope.connection, scope.pk, {each.own.revision for each in duties})
    return [times_us[each.own.revision] for each in duties]


def latest_context(scope: Scope, site: SiteRow, at_us: int) -> ContextRow | None:
    found = contexts.newest(scope.connection, scope.pk, at_us - scope.context_max_age_us, at_us, [site.slot])
    return ContextRow._make(found[0]) if found else None


def steps_of(scope: Scope, site: SiteRow, duty: Duty, made_us: int) -> list[Step]:
    """Return each round of a duty. One that is not yet open has the booking's figures, and the published price."""
    starts_us, by_step = np.arange(duty.own.starts_at_us, duty.ends_us, scope.interval_us), {}
    for each in duty.requests:
        by_step[round((each.starts_at_us - duty.own.starts_at_us) / scope.interval_us)] = each
    per_mwh, draw_kw = np.full(len(starts_us), DEFAULT_PRICE_PER_MWH), site.capacity_kw or duty.own.expected_kw
    if isinstance(duty.own, BookingRow):
        (event,) = events.numbered(scope.connection, scope.pk, [duty.own.event])
        if context := latest_context(scope, site, event.told_at_us) or latest_context(scope, site, made_us):
            draw_kw = context.power_kw
        market = ZonePrices(scope, [site.zone])
        for source in (Source.DAY_AHEAD, Source.REAL_TIME):
            mean, share = market.published(source, starts_us)
            per_mwh = blended(mean[-1], share[-1], per_mwh)

    def step(at: int) -> Step:
        if (asked := by_step.get(at)) is None:
            return Step(int(starts_us[at]), duty.own.expected_kw, draw_kw, float(per_mwh[at]), None)
        seen_kw = float(np.nan_to_num(np.frombuffer(asked.ticket, TICKET)["features"][0, POWER], nan=draw_kw))
        return Step(int(starts_us[at]), asked.expected_kw * asked.stands, seen_kw, asked.price_per_mwh, asked)

    return list(map(step, range(len(starts_us))))
