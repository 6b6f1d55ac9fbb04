"""What a round sees: each site's state, context and price."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.sightings import Observation
from app.bandit.states import FEATURES, INTERACTIVE, POWER, UNSEEN
from app.dispatch.scope import MINUTE_US, Scope
from app.schemas.common import to_us
from app.schemas.rounds import RoundRequest
from app.store import contexts
from app.store.contexts import ContextRow
from app.store.sheets import SHEET
from app.store.sites import SiteRow


def observe(scope: Scope, roster: Sequence[SiteRow], request: RoundRequest) -> Records:
    """Return a new score sheet with each site's newest context that is fresh when notice is given."""
    cutoff_us = to_us(request.starts_at) - round(request.notice_minutes * MINUTE_US)
    fresh = contexts.newest(scope.connection, scope.pk, cutoff_us - scope.interval_us, cutoff_us)
    return sheet_of(scope, roster, request, fresh)


def sheet_of(
    scope: Scope, roster: Sequence[SiteRow], request: RoundRequest, seen: Sequence[Sequence[object]]
) -> Records:
    """Return a score sheet that holds these contexts, at most one a site, and the round's prices."""
    sheet = np.zeros(len(roster), SHEET)
    sheet["state"], sheet["features"] = UNSEEN, np.nan
    prices = request.prices_per_mwh or {}
    sheet["price_per_mwh"] = np.array([prices.get(site.zone or "", request.price_per_mwh) for site in roster], float)
    if not seen:
        return sheet

    column = dict(zip(ContextRow._fields, zip(*seen, strict=True), strict=True))
    slots, features = np.array(column["slot"]), np.array([column[name] for name in FEATURES], float).T
    states, space = scope.program.states, scope.space
    if states.queue_positions is None:
        capacity_kw = np.array([site.capacity_kw for site in roster], float)[slots]
        position = _bin(np.minimum(features[:, POWER], capacity_kw) / capacity_kw, space.positions)
        group = _bin(np.nan_to_num(features[:, INTERACTIVE]), space.groups)
    else:
        groups = {name: number for number, name in enumerate(states.operation_types or [])}
        position, group = (
            np.array(column["queue_position"]),
            np.array([groups.get(kind, 0) for kind in column["operation_type"]]),
        )
    sheet["state"][slots], sheet["features"][slots] = group * space.positions + position, features
    sheet["observed_at_us"][slots], sheet["available"][slots] = column["observed_at_us"], column["available"]
    return sheet


def _bin(share: FloatArray, bins: int) -> IntArray:
    # The nudge keeps a share that is on an edge, such as 0.3 of 10 bins, from rounding into the bin below.
    return np.minimum((share * bins + 1e-9).astype(int), bins - 1)


def as_observation(sheet: Records, number: int, starts_at_us: int, ends_at_us: int, clock: float) -> Observation:
    state, features, price = sheet["state"].astype(np.intp), sheet["features"].copy(), sheet["price_per_mwh"].copy()
    return Observation(number, starts_at_us, ends_at_us, clock, state, features, price)
