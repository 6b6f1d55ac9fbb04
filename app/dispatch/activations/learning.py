"""Teaching the posterior what reports say."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from app.bandit import plausible
from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.change.watching import reports_of
from app.bandit.savings import TICKET, Savings, implied_kwh
from app.dispatch.rounds import observing
from app.dispatch.scope import Scope
from app.store import activations, changes, contexts, posteriors
from app.store.activations import ActivationRow
from app.store.contexts import ContextRow
from app.store.sites import SiteRow


class Sighting(NamedTuple):
    """A site as it really was when a round that was opened ahead began. The report's journal entry keeps it."""

    round: int
    slot: int
    state: int
    features: list[float | None]


def sightings_since(scope: Scope, answered: Sequence[ActivationRow], roster: Mapping[int, SiteRow]) -> list[Sighting]:
    """Find the contexts that came too late for these activations' rounds, and show the states that were guessed."""
    guessed, found = defaultdict(list), []
    for each in answered:
        if each.rounds_back:
            guessed[each.round, each.starts_at_us + scope.rules.slack_us].append(each.slot)
    for (number, through_us), slots in guessed.items():
        if seen := contexts.newest(scope.connection, scope.pk, through_us - scope.interval_us, through_us, slots):
            column = dict(zip(ContextRow._fields, zip(*seen, strict=True), strict=True))
            capacity_kw = observing.capacities_kw([roster[slot] for slot in column["slot"]])
            states, features = observing.states_of(scope, column, capacity_kw)
            found += [
                Sighting(number, slot, state, [None if math.isnan(value) else value for value in values])
                for slot, state, values in zip(column["slot"], states.tolist(), features.tolist(), strict=True)
            ]
    return found


def refile(asked: Mapping[tuple[int, int], ActivationRow], seen: Sequence[Sighting]) -> None:
    """Put what was seen on the tickets, so that each report is learned under the state that it came from."""
    for number, slot, state, features in seen:
        ticket = np.frombuffer(asked[number, slot].ticket, TICKET).copy()
        ticket["state"], ticket["features"], ticket["weight"] = state, np.array(features, float), 1.0
        asked[number, slot].ticket = ticket.tobytes()


def learn(scope: Scope, answered: Sequence[ActivationRow], *, is_correction: bool) -> None:
    """Learn reports that are already saved. A site is learned afresh where the new one alone would not do."""
    slots, hours = np.unique([each.slot for each in answered]), scope.interval_hours
    new, history = _as_reports(slots, answered), partial(_history, scope, slots)
    if is_correction:
        # Subtracting the old figures would leave their rounding behind, which can swamp the rest if they were absurd.
        savings, afresh = Savings.blank(len(slots), scope.space.size), np.arange(len(slots))
        savings.age(scope.row.clock)
    else:
        savings = posteriors.load_savings(scope.connection, scope.pk, slots.tolist(), scope.space.size)
        savings.age(scope.row.clock)
        rows, tickets = new["site"], new["ticket"]
        doubted = plausible.are_suspect(savings, rows, tickets, _figures(new), hours)
        savings.learn(rows, tickets, *_figures(new).T)
        doubted |= plausible.is_spoiled(savings, rows, hours, tickets["price_per_mwh"])
        afresh = np.unique(rows[doubted & scope.rules.screens])
        savings.forget(afresh)
    if len(afresh):
        every = history(afresh)
        savings.learn(every["site"], every["ticket"], *_figures(every).T)
    posteriors.save_savings(scope.connection, scope.pk, slots.tolist(), savings)

    if scope.rules.watches:
        watched = changes.load(scope.connection, scope.pk, slots.tolist(), scope.space.size)
        watched.since.age(scope.row.clock)
        has_earlier = savings.cells["count"].sum(axis=1) > np.bincount(new["site"])
        unwatched = np.flatnonzero(has_earlier & (watched.watch["last_round"] == 0))  # since before there were watches
        watched.learn(new, hours, history, np.union1d(afresh, unwatched))
        changes.save(scope.connection, scope.pk, slots, watched)


def _history(scope: Scope, slots: IntArray, rows: IntArray) -> Records:
    """Return all reports of the sites in these rows of ``slots``, with wild figures screened."""
    every = _as_reports(slots, activations.reported_by(scope.connection, scope.pk, slots[rows].tolist()))
    for own in np.split(every, np.flatnonzero(np.diff(every["site"])) + 1) if scope.rules.screens else ():
        own["saved_kwh"], own["delay_cost"] = plausible.screen_reports(
            own["ticket"], _figures(own), scope.interval_hours
        ).T
    return every


def _figures(reports: Records) -> FloatArray:
    return np.column_stack([reports["saved_kwh"], reports["delay_cost"]])


def _as_reports(slots: IntArray, answered: Sequence[ActivationRow]) -> Records:
    """A report's site is its row among the slots."""
    tickets = np.frombuffer(b"".join(each.ticket for each in answered), TICKET)
    saved_kwh, delay_cost, reward = np.array([(e.saved_kwh, e.delay_cost, e.reward) for e in answered], float).T
    saved_kwh = np.where(np.isnan(saved_kwh), implied_kwh(reward, tickets["price_per_mwh"]), saved_kwh)
    rows = np.searchsorted(slots, [each.slot for each in answered])
    return reports_of(rows, np.array([each.round for each in answered]), tickets, saved_kwh, np.nan_to_num(delay_cost))
