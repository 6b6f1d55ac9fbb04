"""Naming the differences between a stored program and its replay."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from app.bandit.arrays import BoolArray, Records
from app.bandit.moves import MoveTable
from app.bandit.savings import TICKET
from app.bandit.savings import reward_dollars as reward_of
from app.dispatch.scope import Scope
from app.schemas import bounds
from app.store import (
    activations,
    changes,
    events,
    former_terms,
    journal,
    meters,
    posteriors,
    rounds,
    sites,
    spans,
    statements,
    usage,
)
from app.store.activations import ActivationRow
from app.store.sightings import load_sightings
from app.timing.limits import USAGE

_TOLERANCE = 1e-6  # processors differ in their last digits, and a replica may have made the decision
_ROUNDS_AT_A_TIME = 50


def some_of(names: Sequence[str], shown: int = 8) -> str:
    return ", ".join(names[:shown]) + (f" and {len(names) - shown:,} more" if len(names) > shown else "")


def unequal(left: Records, right: Records, names: Iterable[str] | None = None) -> BoolArray:
    """Return, for each entry along the first axis, whether any of these fields differs by more than rounding."""
    differing = np.zeros(len(left), bool)
    for name in names or left.dtype.names or ():
        if left[name].dtype.kind == "f":
            same = np.isclose(left[name], right[name], rtol=_TOLERANCE, atol=1e-9, equal_nan=True)
        else:
            same = left[name] == right[name]
        differing |= ~same.all(axis=tuple(range(1, same.ndim)))
    return differing


def facts(stored: Scope, replayed: Scope) -> Iterator[str]:
    """Compare what the journal implies with the present state of the program, its sites, rounds and activations."""
    for name in sorted(asdict(stored.row).keys() - {"pk", "archived_before_us", "revision", "written_at_us"}):
        if getattr(stored.row, name) != getattr(replayed.row, name):
            yield f"the program's {name} is not what its journal gives"
    roster = sites.page(replayed.connection, replayed.pk)
    stored_roster = {site.slot: site for site in sites.page(stored.connection, stored.pk)}
    if changed := [site.id for site in roster if not _same_terms(site, stored_roster.get(site.slot))]:
        yield f"the terms of {some_of(changed)} are not what the journal gives"
    former, again = (former_terms.of_sites(s.connection, s.pk, range(len(roster))) for s in (stored, replayed))
    if changed := [site.id for site in roster if former[site.slot] != again[site.slot]]:
        yield f"the former terms of {some_of(changed)} are not what the journal gives"
    yield from _promises(stored, replayed)
    if extra := activations.count_reports(stored.connection, stored.pk) - activations.count_reports(
        replayed.connection, replayed.pk
    ):
        yield f"{extra} reports belong to no journal entry"

    for first in range(1, replayed.row.rounds + 1, _ROUNDS_AT_A_TIME):
        found, derived = (rounds.page(s.connection, s.pk, first - 1, _ROUNDS_AT_A_TIME) for s in (stored, replayed))
        for row, twin in zip(found, derived, strict=False):
            if any(getattr(row, name) != getattr(twin, name) for name in ("starts_at_us", "ends_at_us", "cancelled")):
                yield f"round {row.round}'s times or cancellation are not what the journal gives"
            if row.follows_market != twin.follows_market or not _alike(row.terms, twin.terms):
                yield f"round {row.round}'s prices or target are not what the journal gives"
        made, remade = (
            {
                (each.round, each.slot): each
                for each in activations.of_rounds(s.connection, s.pk, first, first + _ROUNDS_AT_A_TIME - 1)
            }
            for s in (stored, replayed)
        )
        for key in sorted(made.keys() | remade.keys()):
            if what := _activation_difference(made.get(key), remade.get(key)):
                yield f"round {key[0]}: the activation of {stored_roster[key[1]].id} {what}"


def in_the_books(stored: Scope) -> Iterator[str]:
    """Check what needs no replay: that the journal is whole, and that each reward follows from the latest report."""
    revision = 0
    for entry in journal.history(stored.connection, stored.pk):
        if entry.previous_revision != revision:
            yield f"journal entry {entry.previous_revision} is missing"
        revision = entry.revision
    if revision != stored.row.revision:
        yield f"the journal stops at {revision}, and the program is at {stored.row.revision}"
    roster = sites.page(stored.connection, stored.pk)
    for number in range(1, stored.row.rounds + 1):
        made = activations.of_rounds(stored.connection, stored.pk, number, number)
        reports = activations.report_versions(stored.connection, stored.pk, [(number, each.slot) for each in made])
        for each in made:
            said = [(last.saved_kwh, last.delay_cost) for last in reports.get((number, each.slot), [])[-1:]]
            if said != [(each.saved_kwh, each.delay_cost)] * (each.status == "reported"):
                yield f"round {number}: the activation of {roster[each.slot].id} is not as its latest report says"
            elif what := _reward_difference(each):
                yield f"round {number}: the activation of {roster[each.slot].id} {what}"


def _alike(left: Any, right: Any) -> bool:
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(_alike(left[name], right[name]) for name in left)
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=_TOLERANCE, abs_tol=1e-6)
    return bool(left == right)


def _promises(stored: Scope, replayed: Scope) -> Iterator[str]:
    if spans.price_zones(stored.connection, stored.pk) != spans.price_zones(replayed.connection, replayed.pk):
        yield "the zones of the prices are not what the journal gives"
    if statements.every(stored.connection, stored.pk) != statements.every(replayed.connection, replayed.pk):
        yield "the statements' periods are not what the journal gives"
    for twin in events.numbered(replayed.connection, replayed.pk, range(1, replayed.row.events + 1)):
        found = events.numbered(stored.connection, stored.pk, [twin.number])
        if not found or not _alike(found[0]._asdict(), twin._asdict()):
            yield f"event {twin.id} is not what the journal gives"
        made, remade = (events.bookings_of(s.connection, s.pk, [twin.number]) for s in (stored, replayed))
        if made != remade:
            yield f"the bookings of event {twin.id} are not what the journal gives"


def _same_terms(site: sites.SiteRow, other: sites.SiteRow | None) -> bool:
    return other is not None and site._replace(limits=site.limits or None) == other._replace(
        limits=other.limits or None
    )


def _activation_difference(stored: ActivationRow | None, replayed: ActivationRow | None) -> str | None:
    if stored is None or replayed is None:
        return "is missing" if stored is None else "follows from no decision"
    left, right = asdict(stored), asdict(replayed)
    if names := [name for name in left if name not in ("ticket", "unannounced") and left[name] != right[name]]:
        return f"has another {names[0]} than its facts give"
    if (
        len(stored.ticket) != len(replayed.ticket)
        or unequal(*(np.frombuffer(e.ticket, TICKET) for e in (stored, replayed)))[0]
    ):
        return "has another ticket than its facts give"
    return _reward_difference(stored)


def _reward_difference(stored: ActivationRow) -> str | None:
    if stored.saved_kwh is not None:
        due = reward_of(*np.array([stored.price_per_mwh, stored.saved_kwh, stored.delay_cost]))
        if not np.isclose(due, stored.reward or 0.0, rtol=_TOLERANCE):
            return "has a reward that does not follow from its energy, delay and price"
    return None


def summaries(stored: Scope, replayed: Scope) -> Iterator[str]:
    """Compare the stored posteriors, priors and contract totals with those rebuilt from the facts."""
    roster = sites.page(replayed.connection, replayed.pk)
    checks = {
        "learned moves": _sightings,
        "learned savings": _savings,
        "watch for a change": _changes,
        "prior": _priors,
        "use of limits": _usage,
        "verified calls": _verified,
    }
    for what, check in checks.items():
        if differing := _differing_slots(check, stored, replayed, list(range(len(roster)))):
            yield f"the {what} of {some_of([roster[slot].id for slot in differing])}: not what the facts give"
    for what, table in spans.TABLES.items():
        held = (spans.days_held(s.connection, table, s.pk) for s in (stored, replayed))
        if days := [
            str(np.datetime64(day, "D"))
            for day in np.union1d(*held).tolist()
            if _day_differs(stored, replayed, what, day)
        ]:
            yield f"the standing {what} of {some_of(days)}: not what the facts give"


def _day_differs(stored: Scope, replayed: Scope, what: str, day: int) -> bool:
    try:
        left, right = (
            spans.load(s.connection, spans.TABLES[what], s.pk, None, range(day, day + 1)) for s in (stored, replayed)
        )
    except ValueError:
        return True
    return left.tobytes() != right.tobytes()


def _differing_slots(
    check: Callable[[Scope, Scope, list[int]], BoolArray], stored: Scope, replayed: Scope, slots: list[int]
) -> list[int]:
    """Apply a check. Where the stored bytes cannot even be read, halve the sites until the damaged ones are found."""
    try:
        return [slots[row] for row in np.flatnonzero(check(stored, replayed, slots))] if slots else []
    except (ValueError, IndexError, TypeError):
        if len(slots) == 1:
            return slots
        halves = slots[: len(slots) // 2], slots[len(slots) // 2 :]
        return [slot for half in halves for slot in _differing_slots(check, stored, replayed, half)]


def _sightings(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    left, right = (load_sightings(s.connection, s.pk, slots, s.space.size) for s in (stored, replayed))
    for each in (left, right):
        each.age(stored.row.clock)  # a row of its own stands as it was when its site was last seen
    return (
        unequal(left.summary, right.summary)
        | unequal(left.cells, right.cells)
        | _moves(left.moves, right.moves, len(slots))
    )


def _savings(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    left, right = (posteriors.load_savings(s.connection, s.pk, slots, s.space.size) for s in (stored, replayed))
    return unequal(left.summary, right.summary) | unequal(left.cells, right.cells)


def _changes(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    left, right = (changes.load(s.connection, s.pk, slots, s.space.size) for s in (stored, replayed))
    pairs = (left.watch, right.watch), (left.since.summary, right.since.summary), (left.since.cells, right.since.cells)
    differing = np.logical_or.reduce([unequal(*pair) for pair in pairs])
    rows, numbers, _ = changes.load_since(stored.connection, stored.pk, slots, stored.space.size)
    differing[rows] |= numbers != right.watch["changed_in"][rows]
    return differing


def _priors(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    left, right = (posteriors.load_priors(s.connection, s.pk, slots, s.space.size) for s in (stored, replayed))
    return _moves(left, right, len(slots))


def _usage(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    def by_slot(scope: Scope) -> Records:
        used, spread = usage.load(scope.connection, scope.pk), np.zeros(scope.row.sites, USAGE)
        spread[used["slot"]] = used
        spread["kwh_in_week"] = np.minimum(spread["kwh_in_week"], bounds.QUANTITY)  # past every limit, all are alike
        return spread[slots]

    return unequal(by_slot(stored), by_slot(replayed))


def _verified(stored: Scope, replayed: Scope, slots: list[int]) -> BoolArray:
    def by_site(scope: Scope) -> dict[int, list[Any]]:
        found, which = defaultdict[int, list[Any]](list), (scope.connection, scope.pk, slots)
        for call in meters.calls(*which):
            found[call.slot] += [*call._replace(verified_kwh=b""), *call.kwh_by_round.tolist()]
        for row in [*meters.trust(*which), *meters.unsettled(*which)]:
            found[cast(int, row[0])] += [len(each) if isinstance(each, bytes) else each for each in row]
        return found

    left, right = by_site(stored), by_site(replayed)
    return np.array([not _alike(dict(enumerate(left[slot])), dict(enumerate(right[slot]))) for slot in slots])


def _moves(left: MoveTable, right: MoveTable, sites: int) -> BoolArray:
    keys = np.union1d(left.keys, right.keys)
    weights = np.zeros((2, len(keys)))
    for own, table in zip(weights, (left, right), strict=True):
        own[np.searchsorted(keys, table.keys)] = table.weights
    differing = np.zeros(sites, bool)
    differing[keys[~np.isclose(weights[0], weights[1], rtol=_TOLERANCE)] // left.keys_per_site] = True
    return differing
