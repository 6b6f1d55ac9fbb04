"""Finding the program, the site and the round that a request is about."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, Generic, TypeVar

from app.bandit.posterior import Posterior
from app.bandit.states import StateSpace
from app.dispatch.errors import NotFound
from app.schemas.common import Page
from app.schemas.programs import Program
from app.store import Connection, Database, journal, posteriors, programs, rounds, sites
from app.store.programs import ProgramRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow

MINUTE_US = 60_000_000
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


@dataclass(frozen=True)
class Written(Generic[T]):
    answer: T
    is_new: bool
    """False for a repeat of an earlier write."""


class Scope:
    """One program, inside one transaction."""

    def __init__(self, connection: Connection, row: ProgramRow) -> None:
        self.connection, self.row, self.pk = connection, row, row.pk
        self.program = Program.model_validate(row.settings)

    @classmethod
    def of(cls, connection: Connection, program_id: str, *, lock: bool = False) -> "Scope":
        if (row := programs.find(connection, program_id, lock=lock)) is None:
            raise NotFound(f"there is no program {program_id!r}")
        return cls(connection, row)

    @cached_property
    def space(self) -> StateSpace:
        return self.program.states.space

    @property
    def interval_us(self) -> int:
        return self.program.interval_minutes * MINUTE_US

    @property
    def interval_hours(self) -> float:
        return self.program.interval_minutes / 60

    def site(self, site_id: str) -> SiteRow:
        if (site := sites.by_id(self.connection, self.pk, [site_id]).get(site_id)) is None:
            raise NotFound(f"program {self.program.id!r} has no site {site_id!r}")
        return site

    def round(self, number: int) -> RoundRow:
        if (row := rounds.find(self.connection, self.pk, number)) is None:
            raise NotFound(f"program {self.program.id!r} has no round {number}")
        return row

    def record(self, kind: Happened, **detail: Any) -> int:
        return journal.record(self.connection, self.row, kind, detail)

    def posterior(self, slots: Sequence[int] | None = None) -> Posterior:
        """Load the posterior of these sites, or of the whole fleet, as it was last saved."""
        slots = range(self.row.sites) if slots is None else slots
        which = (self.connection, self.pk, slots, self.space.size)
        priors = posteriors.load_priors(*which[:2], slots if self.program.policy.uses_priors else [], self.space.size)
        sightings, savings = posteriors.load_sightings(*which), posteriors.load_savings(*which)
        return Posterior(self.space, self.interval_hours, self.program.discount, sightings, savings, priors)


@contextmanager
def reading(database: Database, program_id: str) -> Iterator[Scope]:
    with database.read() as connection:
        yield Scope.of(connection, program_id)


@contextmanager
def writing(database: Database, program_id: str) -> Iterator[Scope]:
    """Take this program's turn to write. Whatever is raised inside undoes it all."""
    with database.write(program_id) as connection:
        yield Scope.of(connection, program_id, lock=True)


def paged(rows: Sequence[Row], limit: int, cursor: Callable[[Row], int], show: Callable[[Row], T]) -> Page[T]:
    """Make a page of rows that were fetched with one more than the limit."""
    return Page(
        items=[show(row) for row in rows[:limit]], next=str(cursor(rows[limit - 1])) if len(rows) > limit else None
    )
