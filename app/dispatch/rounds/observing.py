"""What a round sees: each site's state, context and price."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.sightings import MOST_ROUNDS_BACK, Observation, Since
from app.bandit.states import FEATURES, INTERACTIVE, POWER, UNSEEN
from app.clock import MINUTE_US, to_us
from app.dispatch.scope import Scope
from app.schemas.rounds import RoundRequest
from app.store import activations, contexts, rounds
from app.store.contexts import ContextRow
from app.store.sheets import SHEET
from app.store.sites import SiteRow


def observe(scope: Scope, roster: Sequence[SiteRow], request: RoundRequest) -> Records:
    """Return a new score sheet with each site's newest context that is fresh when notice is given."""
    cutoff_us = to_us(request.starts_at) - round(request.notice_minutes * MINUTE_US)
    return sheet_of(scope, roster, request, fresh_contexts(scope, cutoff_us))


def fresh_contexts(scope: Scope, cutoff_us: int) -> Sequence[Sequence[Any]]:
    """Return each site's newest context that is fresh at the stated notice or, in a live program, now."""
    age_us, program = scope.context_max_age_us, (scope.connection, scope.pk)
    earlier_us, later_us = sorted((cutoff_us, scope.now_us if scope.program.live else cutoff_us))
    if later_us - earlier_us <= age_us:
        return contexts.newest(*program, earlier_us - age_us, later_us)
    both = (row for at_us in (earlier_us, later_us) for row in contexts.newest(*program, at_us - age_us, at_us))
    return list({ContextRow._make(row).slot: row for row in both}.values())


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
    slots = np.array(column["slot"])
    sheet["state"][slots], sheet["features"][slots] = states_of(scope, column, capacities_kw(roster)[slots])
    sheet["observed_at_us"][slots], sheet["available"][slots] = column["observed_at_us"], column["available"]
    return sheet


def capacities_kw(roster: Sequence[SiteRow]) -> FloatArray:
    return np.array([site.capacity_kw or np.inf for site in roster], float)


def states_of(
    scope: Scope, column: Mapping[str, Sequence[Any]], capacity_kw: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return the states and the features of contexts, which are given as a column for each field."""
    features, states, space = np.array([column[name] for name in FEATURES], float).T, scope.program.states, scope.space
    if states.queue_positions is None:
        position = _bin(np.minimum(features[:, POWER], capacity_kw) / capacity_kw, space.positions)
        group = _bin(np.nan_to_num(features[:, INTERACTIVE]), space.groups)
    else:
        groups = {name: number for number, name in enumerate(states.operation_types or [])}
        position = np.array(column["queue_position"])
        group = np.array([groups.get(kind, 0) for kind in column["operation_type"]])
    return group * space.positions + position, features


def _bin(share: FloatArray, bins: int) -> IntArray:
    # The nudge keeps a share that is on an edge, such as 0.3 of 10 bins, from rounding into the bin below.
    return np.minimum((share * bins + 1e-9).astype(int), bins - 1)


def as_observation(sheet: Records, number: int, starts_at_us: int, ends_at_us: int, clock: float) -> Observation:
    state, features, price = sheet["state"].astype(np.intp), sheet["features"].copy(), sheet["price_per_mwh"].copy()
    return Observation(number, starts_at_us, ends_at_us, clock, state, features, price)


def next_observation(scope: Scope, roster: Sequence[SiteRow], sheet: Records, starts_at_us: int) -> Observation:
    """Return all that the program's next round has to go by."""
    number, clock = scope.row.rounds + 1, scope.row.clock + scope.program.policy.half_lives_per_round
    return replace(
        as_observation(sheet, number, starts_at_us, starts_at_us + scope.interval_us, clock),
        slack=scope.rules.slack_us,
        since=_since(scope, sheet, number, starts_at_us) if scope.rules.looks_back else None,
        capacity_kw=capacities_kw(roster),
        is_screened=scope.rules.screens,
    )


def _since(scope: Scope, sheet: Records, number: int, starts_at_us: int) -> Since | None:
    """A context shows the state at the first start of an interval that is not more than a moment before it."""
    length_us = scope.interval_us
    back = (starts_at_us + scope.rules.slack_us - sheet["observed_at_us"]) // length_us
    back = np.clip(back, 0, MOST_ROUNDS_BACK) * (sheet["state"] != UNSEEN)
    if not (most := int(back.max(initial=0))):
        return None

    def intervals_before(at_us: Any) -> Any:
        return (starts_at_us - at_us + length_us // 2) // length_us

    since = Since(back, np.zeros(most + 1, int), np.zeros((most + 1, len(sheet)), bool))
    span = starts_at_us - most * length_us - length_us // 2 + 1, starts_at_us - length_us // 2 - 1
    earlier = rounds.starting_between(scope.connection, scope.pk, *span)
    since.numbers[0] = number
    for row in earlier:
        since.numbers[intervals_before(row.starts_at_us)] = row.round
    cuts = activations.cuts_of_rounds(scope.connection, scope.pk, [row.round for row in earlier])
    since.called[intervals_before(cuts["starts_at_us"]), cuts["slot"]] = True
    return since
