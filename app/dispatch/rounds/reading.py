"""Reading rounds and their scores back."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate

import numpy as np

from app.bandit.states import UNSEEN
from app.clock import from_us
from app.dispatch.scope import Scope, paged, reading
from app.schemas.common import Page, PageQuery
from app.schemas.rounds import Activation, Round, Score
from app.store import Database, activations, rounds, sites
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow
from app.timing.reasons import Reason

_ACTIVATIONS_PER_PAGE = 20_000


def sites_of(scope: Scope, made: Sequence[ActivationRow]) -> dict[int, SiteRow]:
    return sites.by_slot(scope.connection, scope.pk, {each.slot for each in made})


def show(row: RoundRow, made: Sequence[ActivationRow], roster: Sequence[SiteRow] | Mapping[int, SiteRow]) -> Round:
    return Round(
        **row.terms,
        round=row.round,
        ends_at=from_us(row.ends_at_us),
        policy=row.policy,
        policy_version=row.policy_version,
        cancelled=row.cancelled,
        activations=[
            Activation(
                site=roster[each.slot].id,
                status=each.status,
                score=each.score,
                expected_kw=each.expected_kw,
                expected_reward=each.expected_reward,
                price_per_mwh=each.price_per_mwh,
                replaces=None if each.replaces_slot is None else roster[each.replaces_slot].id,
                saved_kwh=each.saved_kwh,
                reward=each.reward,
            )
            for each in made
        ],
        expected_kw=math.fsum(each.expected_kw for each in made if each.stands),
        skipped=row.skipped,
        probability=row.probability,
        shortfall_kw=row.shortfall_kw,
    )


def present(scope: Scope, row: RoundRow) -> Round:
    made = activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
    return show(row, made, sites_of(scope, made))


def get(database: Database, program_id: str, number: int) -> Round:
    with reading(database, program_id) as scope:
        return present(scope, scope.round(number))


def page(database: Database, program_id: str, query: PageQuery) -> Page[Round]:
    with reading(database, program_id) as scope:
        rows = rounds.page(scope.connection, scope.pk, query.position, query.limit + 1)
        fitting = sum(total <= _ACTIVATIONS_PER_PAGE for total in accumulate(row.called for row in rows))
        limit = min(query.limit, max(1, fitting))
        made = activations.of_rounds(scope.connection, scope.pk, rows[0].round, rows[:limit][-1].round) if rows else []
        roster = sites_of(scope, made)
    by_round = defaultdict(list)
    for each in made:
        by_round[each.round].append(each)
    return paged(rows, limit, lambda row: row.round, lambda row: show(row, by_round[row.round], roster))


def scores(
    database: Database,
    program_id: str,
    number: int,
    query: PageQuery,
    *,
    reason: str = "",
    containing: str = "",
) -> Page[Score]:
    """List every site of a round: those that could be called, best first, and then the others."""
    with reading(database, program_id) as scope:
        sheet = scope.sheet(scope.round(number).round)
        order = np.argsort(np.where(sheet["rank"] > 0, sheet["rank"], len(sheet) + 1), kind="stable")
        if reason:
            order = order[np.isin(sheet["reason"][order], [each for each in Reason if each.label == reason])]
        if containing:
            matching = sites.page(scope.connection, scope.pk, containing=containing)
            order = order[np.isin(order, [site.slot for site in matching])]
        stop = query.position + query.limit
        items = explain(scope, number, sheet, order[query.position : stop].tolist())
    return Page(items=items, next=str(stop) if stop < len(order) else None)


def explain(scope: Scope, number: int, sheet: np.ndarray, slots: Collection[int]) -> list[Score]:
    roster = sites.by_slot(scope.connection, scope.pk, slots)
    made = activations.by_key(scope.connection, scope.pk, [(number, slot) for slot in slots])

    def score(slot: int) -> Score:
        record, activation = sheet[slot], made.get((number, slot))
        parts = ("score", "whittle", "ucb", "trust", "confidence", "expected_kw", "price_per_mwh", "reserve_per_mwh")
        figure = {name: None if np.isnan(record[name]) else float(record[name]) for name in parts}
        stands_in = activation is not None and activation.replaces_slot is not None
        return Score(
            site=roster[slot].id,
            state=None if record["state"] == UNSEEN else int(record["state"]),
            rank=int(record["rank"]) or None,
            activated=activation is not None,
            status=activation.status if activation else None,
            reason="replacement" if stands_in else Reason(record["reason"]).label,
            state_confidence=figure.pop("confidence"),
            reserve_price_per_mwh=figure.pop("reserve_per_mwh"),
            **figure,
        )

    return [score(slot) for slot in slots]
