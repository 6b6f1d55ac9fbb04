"""Finding the site that takes the place of one that declined."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import Records
from app.bandit.rounds import generator
from app.bandit.target import Deliveries, Target
from app.dispatch.contracts import limits, usage
from app.dispatch.scope import Scope
from app.store import activations, sheets, sites
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow

_CANDIDATES_AT_A_TIME = 16


def next_eligible(scope: Scope, declined: ActivationRow) -> SiteRow | None:
    """Return the best-ranked site not yet asked in the round that can be called as things stand now."""
    row, sheet = scope.round(declined.round), sheets.load(scope.connection, scope.pk, declined.round)
    asked = activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
    waiting = sheet["rank"] > 0
    waiting[[each.slot for each in asked]] = False
    unpaid = waiting & (sheet["reason"] == sheets.Reason.PRICE_NOT_POSITIVE)
    if unpaid.any() and _target_holds(
        scope, row, sheet, [e.slot for e in asked if e.stands and e.slot != declined.slot]
    ):
        waiting &= ~unpaid
    candidates = np.flatnonzero(waiting)[np.argsort(sheet["rank"][waiting])].tolist()

    interval, is_latest = usage.interval_at(scope, row.starts_at_us), row.ends_at_us == scope.row.busy_until_us
    for start in range(0, len(candidates), _CANDIDATES_AT_A_TIME):
        slots = candidates[start : start + _CANDIDATES_AT_A_TIME]
        roster = sites.by_slot(scope.connection, scope.pk, slots)
        group = [roster[slot] for slot in slots]
        blocked = limits.blocking(
            limits.as_records([site.limits for site in group]),
            usage.standing_from_history(scope, group, interval),
            interval,
            row.request["notice_minutes"],
            sheet["expected_kw"][slots] * scope.interval_hours,
            can_go_on=is_latest,
        )
        for site, reason in zip(group, blocked, strict=True):
            if site.enabled and not reason:
                return site
    return None


def _target_holds(scope: Scope, row: RoundRow, sheet: Records, slots: Sequence[int]) -> bool:
    deliveries = Deliveries(sheet["expected_kw"], sheet["sd_kw"], sheet["shared_sd_kw"], sheet["acceptance"])
    target = Target(
        row.request["target_kw"], row.request["confidence"], deliveries, generator(scope.program.seed, row.round)
    )
    return target.is_met(np.array(slots, np.intp))
