"""Finding sites for the part of an event that is not yet firm, within their contracts."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.clock import MINUTE_US
from app.dispatch.contracts import booked, usage
from app.dispatch.events.offers import cover_of, offers_of, rounds_of, turns_of
from app.dispatch.scope import Happened, Scope
from app.store import events, sites
from app.store.activations import CUT
from app.store.events import BookingRow, EventRow
from app.store.sites import SiteRow
from app.timing import limits
from app.timing.covering import TURN, Room

_MOST_TURNS_A_SITE = 16
_STAND_INS_TRIED = 200


class Planner:
    """One event as things stand now. It writes nothing."""

    def __init__(self, scope: Scope, event: EventRow, sheet: Records, bookings: Sequence[BookingRow]) -> None:
        self._scope, self._event, self._sheet, self._bookings = scope, event, sheet, bookings
        self._rounds, self._length_us = rounds_of(scope, event), scope.interval_us
        self._present_us = scope.present_us()
        from_us = scope.now_us - self._length_us + 1 if scope.program.live else event.starts_at_us
        self.first = max(0, -((event.starts_at_us - booked.undecided_from_us(scope, from_us)) // self._length_us))
        """The first round that is neither opened nor over."""

    def plan(self) -> Records:
        """Return the turns to book. Sites get a second turn only where one each is not enough."""
        scope, sheet, added = self._scope, self._sheet, np.empty(0, TURN)
        if self.first >= self._rounds:
            return added
        offers, standing = offers_of(self._event, sheet, self._bookings), turns_of(scope, self._event, self._bookings)
        cover, withdrawn = (
            cover_of(scope, self._event, offers),
            [each.slot for each in self._bookings if not each.stands],
        )
        ranked = np.flatnonzero(sheet["rank"])[np.argsort(sheet["rank"][sheet["rank"] > 0])]
        ranked = ranked[~np.isin(ranked, withdrawn)]
        for attempt in range(_MOST_TURNS_A_SITE):
            turns = np.concatenate([standing, added])
            if not cover.weakest(turns, self.first).shortfall_kw:
                break
            has_turn = np.isin(ranked, turns["site"])
            slots = ranked[~has_turn | (offers.is_steady[ranked] & (attempt > 0))]
            if self._bookings and not attempt:  # one site's place rarely needs the whole fleet to be checked
                slots = slots[:_STAND_INS_TRIED]
            more = cover.extend(turns, slots, self.room(slots, added), self.first)
            if not len(more) and attempt:
                break
            added = np.concatenate([added, more])
        return added

    def breaches(self, turns: Records) -> list[int]:
        """Return the sites among these turns, in the order of planning, that may not take theirs."""
        found, earlier = [], np.empty(0, TURN)
        while len(turns):
            slots, firsts = np.unique(turns["site"], return_index=True)
            layer, room = turns[firsts], self.room(slots, earlier)
            longest = room.longest[np.arange(len(slots)), layer["first"]]
            found += slots[
                (layer["rounds"] < room.shortest) | (layer["rounds"] > longest) | (self._sheet["rank"][slots] == 0)
            ].tolist()
            earlier, turns = np.concatenate([earlier, layer]), np.delete(turns, firsts)
        return found

    def room(self, slots: IntArray, planned: Records) -> Room:
        """Return the turns that these sites may take, beside their calls, their bookings and those just planned."""
        scope, event, longest = self._scope, self._event, np.zeros((len(slots), self._rounds), int)
        by_slot = sites.by_slot(scope.connection, scope.pk, slots.tolist())
        roster = [by_slot[slot] for slot in slots.tolist()]
        terms = limits.as_records([site.limits for site in roster])
        shortest = limits.shortest_rounds(terms, self._length_us).astype(int)
        intervals = [usage.interval_at(scope, event.starts_at_us + t * self._length_us) for t in range(self._rounds)]
        cuts = usage.cuts_around(scope, [site for site in roster if site.limits], intervals[0], intervals[-1])
        present_us = scope.now_us - self._length_us if scope.program.live else -(2**62)
        bookings = [*booked.pending(scope, present_us), *as_bookings(scope, event, self._sheet, planned)]
        cuts = booked.merged(
            cuts, np.concatenate([booked.as_cuts(scope, bookings, present_us), self._owed(roster, cuts)])
        )

        round_kwh: FloatArray = self._sheet["expected_kw"][slots].max(axis=1, initial=0.0) * scope.interval_hours
        last_week_kwh = usage.standings(scope, roster, cuts, intervals[-1])["kwh_in_week"]
        for t in range(self.first, self._rounds):
            standing = usage.standings(scope, roster, cuts, intervals[t])
            standing["kwh_in_week"] = np.maximum(standing["kwh_in_week"], last_week_kwh)
            rounds = limits.bookable_rounds(
                terms, standing, intervals[t], self._notice_minutes(intervals[t].starts_us), round_kwh
            )
            longest[:, t] = np.minimum(rounds, self._rounds - t)
        is_enabled: BoolArray = np.array([site.enabled for site in roster], bool)
        return Room(shortest, longest * ((longest >= shortest[:, None]) & is_enabled[:, None]))

    def _notice_minutes(self, starts_us: int) -> float:
        stated = self._scope.notice_minutes(starts_us, self._event.request["notice_minutes"])
        return stated if self._scope.program.live else min(stated, (starts_us - self._present_us) / MINUTE_US)

    def _owed(self, roster: Sequence[SiteRow], cuts: Records) -> Records:
        """Return the cuts that calls in progress still need to last their minimum. No booking may cut one short."""
        scope, found = self._scope, []
        if (next_us := scope.row.busy_until_us) is not None and len(cuts):
            lasted_us = usage.standings(scope, roster, cuts, usage.interval_at(scope, next_us))["call_before_us"]
            for at in np.flatnonzero(lasted_us).tolist():
                owed_us = round((roster[at].limits or {}).get("min_duration_minutes", 0) * MINUTE_US - lasted_us[at])
                found += [(roster[at].slot, next_us + us, 0, 0, 0, 0, 0) for us in range(0, owed_us, self._length_us)]
        return np.array(found, CUT)


def as_bookings(scope: Scope, event: EventRow, sheet: Records, turns: Records) -> list[BookingRow]:
    """Return the rows that these turns would be if they were the program's next bookings."""
    mean_kw = (
        np.cumsum(sheet["expected_kw"][turns["site"]], axis=1, dtype=float)[np.arange(len(turns)), turns["rounds"] - 1]
        / turns["rounds"]
    )
    starts_us = event.starts_at_us + turns["first"] * scope.interval_us
    columns = turns["site"], starts_us, starts_us + turns["rounds"] * scope.interval_us, mean_kw
    return [
        BookingRow(number, event.number, slot, start_us, end_us, kw, "requested", scope.row.revision)
        for number, (slot, start_us, end_us, kw) in enumerate(
            zip(*(each.tolist() for each in columns), strict=True), start=scope.row.bookings + 1
        )
    ]


def book(scope: Scope, event: EventRow, sheet: Records, turns: Records, kind: Happened, **detail: Any) -> None:
    """Journal a write that books these turns. Then save them, and the event's promise as it now stands."""
    made = as_bookings(scope, event, sheet, turns)
    scope.row.bookings += len(made)
    revision = scope.record(kind, turns=turns.tolist(), **detail)
    events.save_bookings(scope.connection, scope.pk, [replace(each, revision=revision) for each in made])
    bookings = events.bookings_of(scope.connection, scope.pk, [event.number])
    if (first := Planner(scope, event, sheet, bookings).first) < rounds_of(scope, event):
        cover = cover_of(scope, event, offers_of(event, sheet, bookings))
        promise = cover.weakest(turns_of(scope, event, bookings), first)
        events.change(scope.connection, scope.pk, event.number, **asdict(promise))
