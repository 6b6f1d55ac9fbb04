"""A site's capacity at an earlier time. What it did is judged by the terms that it then had."""

import math
from collections.abc import Collection

from app.dispatch.scope import Scope
from app.store import former_terms
from app.store.sites import SiteRow


class Capacities:
    """Each method returns infinity where no capacity was stated."""

    def __init__(self, scope: Scope, slots: Collection[int]) -> None:
        self._former = former_terms.of_sites(scope.connection, scope.pk, slots)

    def in_round_kw(self, site: SiteRow, number: int, ends_at_us: int) -> float:
        """Return the capacity when the round was opened or, in a live program, any greater one before it ended."""
        most_kw = 0.0
        for terms in self._former[site.slot]:
            if terms.through_round >= number:
                most_kw = max(most_kw, terms.capacity_kw or math.inf)
                if terms.until_us is None or terms.until_us >= ends_at_us:
                    return most_kw
        return max(most_kw, site.capacity_kw or math.inf)

    def since_kw(self, site: SiteRow, at_us: int) -> float:
        """Return the greatest capacity that is known to have held since a time."""
        held = [terms for terms in self._former[site.slot] if terms.until_us is not None and terms.until_us > at_us]
        return max([site.capacity_kw or math.inf, *(each.capacity_kw or math.inf for each in held)])
