"""Taking requests back, with all that was learned or counted from them."""

from collections.abc import Sequence

import numpy as np

from app.bandit.sightings import Sightings
from app.dispatch.contracts import usage
from app.dispatch.scope import Scope
from app.store import activations, posteriors, rounds, sheets, sites
from app.store.activations import ActivationRow, Status
from app.store.rounds import RoundRow


def withdraw(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    """Withdraw requests of one round, and with them any later ones that their sites' limits now rule out."""
    _set_aside(scope, row, requests, status)
    roster = sites.by_slot(scope.connection, scope.pk, [each.slot for each in requests])
    limited = [roster[each.slot] for each in requests if roster[each.slot].limits]
    for site in limited:
        while misfit := usage.first_misfit(scope, site, row.starts_at_us):
            _set_aside(scope, scope.round(misfit.round), [misfit], "cancelled")
    usage.recount(scope, limited)


def _set_aside(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    for each in requests:
        each.status, each.unannounced = status, status == "cancelled"
        if status == "cancelled":
            each.revision = scope.row.revision
    activations.save(scope.connection, scope.pk, requests)
    if requests:
        relearn(scope, row, sorted(each.slot for each in requests), status)


def relearn(scope: Scope, row: RoundRow, slots: Sequence[int], status: Status) -> None:
    """Tell the posterior that these sites do, or do not, act in a round after all."""
    sightings = posteriors.load_sightings(scope.connection, scope.pk, slots, scope.space.size)
    sightings.age(scope.row.clock)
    everyone, weight = np.arange(len(slots)), 2.0 ** (row.clock - scope.row.clock)
    if status == "requested":
        sightings.call(everyone, row.round, weight)
    else:
        sightings.withdraw(everyone, row.round, weight, declined=status == "declined")
    _relabel_moves(scope, row, np.array(slots), sightings, active=status == "requested")
    posteriors.save_sightings(scope.connection, scope.pk, slots, sightings)


def _relabel_moves(scope: Scope, row: RoundRow, slots: np.ndarray, sightings: Sightings, *, active: bool) -> None:
    """Mend the moves out of a round that the next one has already learned under the other action."""
    for later in rounds.starting_at(scope.connection, scope.pk, row.ends_at_us):
        if later.round > row.round:
            origin, arrival = (sheets.load(scope.connection, scope.pk, each.round)[slots] for each in (row, later))
            moved, weight = np.flatnonzero(arrival["moved_from"] == row.round), 2.0 ** (later.clock - scope.row.clock)
            sightings.relabel(moved, origin["state"][moved], arrival["state"][moved], weight, active=active)
