"""Finding the program, the site and the round that a request is about."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np

from app.bandit.arrays import Records
from app.bandit.posterior import Posterior
from app.bandit.states import StateSpace
from app.clock import MINUTE_US, SECOND_US, now_us
from app.dispatch.errors import Archived, NotFound
from app.dispatch.rules import TODAY
from app.schemas.common import Page
from app.schemas.programs import Program
from app.store import Connection, Database, changes, journal, posteriors, programs, rounds, sheets, sites
from app.store.programs import ProgramRow
from app.store.rounds import RoundRow
from app.store.sightings import load_sightings
from app.store.sites import SiteRow

_NOTICE_GRACE_US = 5 * SECOND_US  # whoever opens a round on the dot of its notice is always a moment late
ACTOR = ContextVar("actor", default="(command line)")
"""Who is writing. Whatever takes a request sets it, and the journal keeps it."""

T = TypeVar("T")
Row = TypeVar("Row")


class Happened(StrEnum):
    """The kinds of journal entry. The names are stored."""

    PROGRAM_CREATED = "program_created"
    PROGRAM_CHANGED = "program_changed"
    SITES_ENROLLED = "sites_enrolled"
    SITE_CHANGED = "site_changed"
    PRIOR_UPLOADED = "prior_uploaded"
    ROUND_OPENED = "round_opened"
    ROUND_CANCELLED = "round_cancelled"
    ACCEPTED = "accepted"
    DECLINED = "declined"
    REPORTED = "reported"
    CONTEXTS_ARCHIVED = "contexts_archived"
    SHEETS_ARCHIVED = "sheets_archived"
    PRICES_STORED = "prices_stored"
    ROUND_REPRICED = "round_repriced"
    EVENT_BOOKED = "event_booked"
    EVENT_CANCELLED = "event_cancelled"
    BOOKING_ACCEPTED = "booking_accepted"
    BOOKING_WITHDRAWN = "booking_withdrawn"
    READINGS_STORED = "readings_stored"
    CALLS_VERIFIED = "calls_verified"
    STATEMENT_CLOSED = "statement_closed"
    TOKEN_REPLACED = "token_replaced"
    SCHEDULE_SET = "schedule_set"
    SCHEDULE_ADVANCED = "schedule_advanced"


@dataclass(frozen=True)
class Written(Generic[T]):
    answer: T
    is_new: bool
    """False for a repeat of an earlier write."""


class Scope:
    """One program, inside one transaction."""

    rules = TODAY

    def __init__(self, connection: Connection, row: ProgramRow, database: Database | None = None) -> None:
        self.connection, self.row, self.pk, self._database = connection, row, row.pk, database
        self.program = Program.model_validate(row.settings)

    @classmethod
    def of(
        cls, connection: Connection, program_id: str, *, lock: bool = False, database: Database | None = None
    ) -> Self:
        if (row := programs.find(connection, program_id, lock=lock)) is None:
            raise NotFound(f"there is no program {program_id!r}")
        return cls(connection, row, database)

    @cached_property
    def space(self) -> StateSpace:
        return self.program.states.space

    @property
    def interval_us(self) -> int:
        return self.program.interval_minutes * MINUTE_US

    @property
    def interval_hours(self) -> float:
        return self.program.interval_minutes / 60

    @cached_property
    def now_us(self) -> int:
        """The time of this transaction. It is read once, and its journal entry keeps it for the audit."""
        return self._database.clock() if self._database else now_us()

    @property
    def context_max_age_us(self) -> int:
        return round(self.program.context_age_minutes * MINUTE_US)

    def notice_minutes(self, starts_at_us: int, stated_minutes: float) -> float:
        """Return the notice that contracts are held to: in a live program, what really remains."""
        if not self.program.live:
            return stated_minutes
        return max(0, starts_at_us - self.now_us + _NOTICE_GRACE_US) / MINUTE_US

    def has_passed(self, at_us: int) -> bool:
        """Return whether a time is known to have come, which it is only in a live program."""
        return bool(self.program.live) and at_us <= self.now_us

    def present_us(self) -> int:
        """Return the program's own time: the clock's if it is live, and else when its latest round gave notice."""
        if self.program.live:
            return self.now_us
        latest = rounds.latest_standing(self.connection, self.pk, limit=1)
        return next((row.starts_at_us - round(row.request["notice_minutes"] * MINUTE_US) for row in latest), -(2**62))

    def site(self, site_id: str) -> SiteRow:
        if (site := sites.by_id(self.connection, self.pk, [site_id]).get(site_id)) is None:
            raise NotFound(f"program {self.program.id!r} has no site {site_id!r}")
        return site

    def round(self, number: int) -> RoundRow:
        if (row := rounds.find(self.connection, self.pk, number)) is None:
            raise NotFound(f"program {self.program.id!r} has no round {number}")
        return row

    def sheet(self, number: int) -> Records:
        if not (stored := sheets.find(self.connection, self.pk, number)).sheet:
            raise Archived(f"the score sheet of round {number} is archived")
        return stored.unpacked()

    def record(self, kind: Happened, **detail: Any) -> int:
        """Append to the journal, and return the entry's revision."""
        last, revision = self.row.revision, self._next_revision()
        follows = None if revision == last + 1 else last
        journal.append(
            self.connection,
            self.row,
            journal.Entry(revision, kind, detail, self.now_us, self.rules.number, follows, ACTOR.get()),
        )
        return revision

    def _next_revision(self) -> int:
        """Count on, but leap to the clock in a program that this process found and has not yet written to.

        The database may have been restored from a backup. Sites then remember revisions that it has yet to reach,
        and would be told nothing until it did. None of those can be as high as the microseconds since 1970.
        """
        if (database := self._database) is None:
            return self.row.revision + 1
        database.first_write_us = database.first_write_us or self.now_us
        was_found = self.row.revision > 0 and (self.row.written_at_us or 0) < database.first_write_us
        return max(self.row.revision + 1, self.now_us * was_found)

    def posterior(self, slots: Sequence[int] | None = None) -> Posterior:
        """Load the posterior of these sites, or of the whole fleet, as the policy and the meters have it go by."""
        slots = range(self.row.sites) if slots is None else slots
        which = (self.connection, self.pk, slots, self.space.size)
        priors = posteriors.load_priors(*which[:2], slots if self.program.policy.uses_priors else [], self.space.size)
        sightings, savings = load_sightings(*which), posteriors.load_savings(*which)
        changed_in = np.zeros(len(slots), np.int64)
        if self.program.policy.notices_changes:
            rows, numbers, since = changes.load_since(*which)
            changed_in[rows] = numbers
            savings.restart(rows, since)
        if self.row.metered_until_us is not None:
            posteriors.correct_by_meters(*which[:3], savings)
        learned = sightings, savings, priors, changed_in
        return Posterior(self.space, self.interval_hours, self.program.discount, *learned, self.rules.refines_moves)


@contextmanager
def reading(database: Database, program_id: str) -> Iterator[Scope]:
    with database.read() as connection:
        yield Scope.of(connection, program_id, database=database)


@contextmanager
def writing(database: Database, program_id: str) -> Iterator[Scope]:
    """Take this program's turn to write. Whatever is raised inside undoes it all."""
    with database.write(program_id) as connection:
        yield Scope.of(connection, program_id, lock=True, database=database)


def paged(rows: Sequence[Row], limit: int, cursor: Callable[[Row], int], show: Callable[[Row], T]) -> Page[T]:
    """Make a page of rows that were fetched with one more than the limit."""
    return Page(
        items=[show(row) for row in rows[:limit]], next=str(cursor(rows[limit - 1])) if len(rows) > limit else None
    )
