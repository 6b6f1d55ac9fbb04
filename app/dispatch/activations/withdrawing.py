"""Taking requests back, with all that was learned or counted from them."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from app.bandit.sightings import MOST_ROUNDS_BACK, Sightings
from app.bandit.states import UNSEEN
from app.dispatch.contracts import usage
from app.dispatch.meters import unsettling
from app.dispatch.scope import Scope
from app.store import activations, rounds, sites
from app.store.activations import ActivationRow, Status
from app.store.rounds import RoundRow
from app.store.sightings import load_sightings, save_sightings
from app.store.sites import SiteRow


def withdraw(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    """Withdraw requests of one round, and with them any later ones that their sites' limits now rule out."""
    _set_aside(scope, row, requests, status)
    roster = sites.by_slot(scope.connection, scope.pk, [each.slot for each in requests])
    limited = [site for site in roster.values() if site.limits]
    _cancel(scope, usage.misfits(scope, limited, row.starts_at_us))
    usage.recount(scope, limited)


def withdraw_later_requests(scope: Scope, site: SiteRow) -> None:
    """Cancel a site's requests for rounds that have not begun."""
    _cancel(scope, activations.open_after(scope.connection, scope.pk, [site.slot], scope.now_us))


def _cancel(scope: Scope, requests: Sequence[ActivationRow]) -> None:
    for number, together in groupby(requests, key=lambda each: each.round):
        _set_aside(scope, scope.round(number), list(together), "cancelled")


def _set_aside(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    for each in requests:
        each.status, each.unannounced = status, status == "cancelled"
        if status == "cancelled":
            each.revision = scope.row.revision
    activations.save(scope.connection, scope.pk, requests)
    unsettling.around(scope, requests)
    if requests:
        relearn(scope, row, sorted(each.slot for each in requests), status)


def relearn(scope: Scope, row: RoundRow, slots: Sequence[int], status: Status) -> None:
    """Tell the posterior that these sites do, or do not, act in a round after all."""
    sightings = load_sightings(scope.connection, scope.pk, slots, scope.space.size)
    sightings.age(scope.row.clock)
    everyone, weight = np.arange(len(slots)), 2.0 ** (row.clock - scope.row.clock)
    if status == "requested":
        sightings.call(everyone, row.round, weight)
    else:
        sightings.withdraw(everyone, row.round, weight, declined=status == "declined")
    _relabel_moves(scope, row, np.array(slots), sightings, active=status == "requested")
    save_sightings(scope.connection, scope.pk, slots, sightings)


def _relabel_moves(scope: Scope, row: RoundRow, slots: np.ndarray, sightings: Sightings, *, active: bool) -> None:
    """Mend the moves out of a round that a later one has already learned under the other action."""
    through_us = row.ends_at_us + (MOST_ROUNDS_BACK + 1) * scope.interval_us
    for later in rounds.that_learned_from(scope.connection, scope.pk, row, through_us):
        arrival = scope.sheet(later.round)[slots]
        moved, weight = np.flatnonzero(arrival["moved_from"] == row.round), 2.0 ** (later.clock - scope.row.clock)
        if ((origin := arrival["origin_state"][moved]) == UNSEEN).any():  # a sheet of the first format
            origin = scope.sheet(row.round)["state"][slots[moved]]
        sightings.relabel(moved, origin, arrival["state"][moved], weight, active=active)
