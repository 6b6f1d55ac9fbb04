"""Finding the site that takes the place of one that declined."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from app.bandit.arrays import Records
from app.bandit.rounds import generator
from app.bandit.target import Target
from app.dispatch.contracts import usage
from app.dispatch.rounds.deciding import deliveries_of
from app.dispatch.scope import Scope
from app.store import activations, contexts, sites
from app.store.activations import ActivationRow
from app.store.contexts import ContextRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow
from app.timing import limits
from app.timing.reasons import Reason

_CANDIDATES_AT_A_TIME = 16


def next_eligible(
    scope: Scope, declined: ActivationRow, unavailable: Callable[[Records, list[int]], Collection[int]] | None = None
) -> SiteRow | None:
    """Return the best-ranked site not yet asked in the round that can be called as things stand now.

    Args:
        unavailable: Given the round's sheet and some slots, returns those that have since asked not to be called.
    """
    row, sheet = scope.round(declined.round), scope.sheet(declined.round)
    if scope.has_passed(row.ends_at_us):
        return None
    unavailable = unavailable or LaterWord(scope, row.ends_at_us)
    asked = activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
    waiting = sheet["rank"] > 0
    waiting[[each.slot for each in asked]] = False
    reserves = waiting & np.isin(sheet["reason"], (Reason.PRICE_NOT_POSITIVE, Reason.HELD_BACK))
    others = [each.slot for each in asked if each.stands and each.slot != declined.slot]
    if reserves.any() and _target_holds(scope, row, sheet, others):
        waiting &= ~reserves
    candidates = np.flatnonzero(waiting)[np.argsort(sheet["rank"][waiting])].tolist()

    interval, is_latest = usage.interval_at(scope, row.starts_at_us), row.ends_at_us == scope.row.busy_until_us
    for start in range(0, len(candidates), _CANDIDATES_AT_A_TIME):
        slots = candidates[start : start + _CANDIDATES_AT_A_TIME]
        roster, unwilling = sites.by_slot(scope.connection, scope.pk, slots), unavailable(sheet, slots)
        group = [roster[slot] for slot in slots]
        blocked = limits.blocking(
            limits.as_records([site.limits for site in group]),
            usage.standing_from_history(scope, group, interval),
            interval,
            scope.notice_minutes(row.starts_at_us, row.request["notice_minutes"]),
            sheet["expected_kw"][slots] * scope.interval_hours,
            can_go_on=is_latest,
        )
        for site, reason in zip(group, blocked, strict=True):
            if site.enabled and not reason and site.slot not in unwilling:
                return site
    return None


class LaterWord:
    """Finds the sites whose newest context before a round's end says that they are unavailable.

    Contexts are not in the journal, so the decline's entry keeps what was ``found``.
    """

    def __init__(self, scope: Scope, ends_at_us: int) -> None:
        self._scope, self._ends_at_us, self.found = scope, ends_at_us, list[int]()

    def __call__(self, sheet: Records, slots: list[int]) -> list[int]:
        span = int(sheet["observed_at_us"][slots].min()), self._ends_at_us - 1
        newest = contexts.newest(self._scope.connection, self._scope.pk, *span, slots)
        self.found += sorted(each.slot for each in map(ContextRow._make, newest) if not each.available)
        return self.found


def _target_holds(scope: Scope, row: RoundRow, sheet: Records, slots: Sequence[int]) -> bool:
    rng = generator(scope.program.seed, row.round)
    target = Target(row.terms["target_kw"], row.terms["confidence"], deliveries_of(sheet), rng)
    return target.is_met(np.array(slots, np.intp))
