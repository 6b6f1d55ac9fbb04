"""Noting that a site's calls must be verified again.

Every write that can change a verdict does so, in its transaction.
"""

from collections.abc import Iterable, Mapping

from app.dispatch.scope import Scope
from app.store import meters
from app.store.activations import ActivationRow
from app.store.meters import Unsettled

_ALWAYS = -(2**61), 2**61


def between(scope: Scope, changed_us: Mapping[int, tuple[int, int]]) -> None:
    """``changed_us`` has, by slot, the times between which something changed."""
    if not changed_us:
        return
    earlier = {each.slot: each[1:3] for each in meters.unsettled(scope.connection, scope.pk, changed_us)}
    rows = [
        Unsettled(
            slot, min(span[0], earlier.get(slot, span)[0]), max(span[1], earlier.get(slot, span)[1]), scope.row.revision
        )
        for slot, span in changed_us.items()
    ]
    meters.unsettle(scope.connection, scope.pk, rows)


def wholly(scope: Scope, slots: Iterable[int]) -> None:
    if scope.row.metered_until_us is not None:
        between(scope, dict.fromkeys(slots, _ALWAYS))


def around(scope: Scope, changed: Iterable[ActivationRow]) -> None:
    """Readings usually come after rounds and reports, and there is then nothing to do."""
    if (until_us := scope.row.metered_until_us) is None:
        return
    changed_us: dict[int, tuple[int, int]] = {}
    for each in changed:
        if each.starts_at_us <= until_us + scope.rules.slack_us:
            first_us, last_us = changed_us.get(each.slot, (each.starts_at_us, each.starts_at_us))
            changed_us[each.slot] = min(first_us, each.starts_at_us), max(last_us, each.starts_at_us)
    between(scope, changed_us)
