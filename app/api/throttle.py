"""A limit on each site's rate of requests, kept by each server process."""

import time

from app.dispatch.installation.access import Caller


class Throttle:
    """A token bucket per site, held as the time at which the bucket will be full again."""

    def __init__(self, per_second: float, burst: int) -> None:
        self.per_second, self.burst = per_second, burst
        self._full_at: dict[Caller, float] = {}

    def seconds_to_wait(self, caller: Caller) -> float:
        """Count a request and return 0, or else return how long until one is allowed."""
        now = time.monotonic()
        full_at = max(now, self._full_at.get(caller, now)) + 1 / self.per_second
        if (excess := full_at - now - self.burst / self.per_second) > 1e-9:
            return excess
        self._full_at[caller] = full_at
        return 0.0
