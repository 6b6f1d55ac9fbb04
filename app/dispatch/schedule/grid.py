"""When scheduled rounds start: at local midnight, and every interval after it for as long as they fit the day."""

from dataclasses import dataclass

from app.timing.limits import Interval


@dataclass(frozen=True)
class RoundGrid:
    length_us: int
    timezone: str

    def _of_day(self, at_us: int) -> tuple[range, int]:
        """Return the starts of the local day that a time is in, and that day's end."""
        day = Interval.at(at_us, self.length_us, self.timezone).day_us
        return range(day.start, max(day.start + 1, day.stop - self.length_us + 1), self.length_us), day.stop

    def first_from(self, at_us: int) -> int:
        starts, midnight_us = self._of_day(at_us)
        return next(iter(starts[-((starts.start - at_us) // self.length_us) :]), midnight_us)

    def between(self, from_us: int, to_us: int) -> tuple[int, int]:
        """Return how many rounds start from the one time to before the other, and the last one's start."""
        count, last_us = 0, from_us
        while (from_us := self.first_from(from_us)) < to_us:
            starts, midnight_us = self._of_day(from_us)
            today = range(from_us, min(starts.stop, to_us), self.length_us)
            count, last_us, from_us = count + len(today), today[-1], midnight_us
        return count, last_us
