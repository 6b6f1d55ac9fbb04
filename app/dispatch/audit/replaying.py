"""Checking a program's posteriors and decisions against its facts.

The journal is replayed in order, through the code that first handled them, into a scratch database. Each decision is
made again and compared. The replay then goes on from the recorded decision, so one difference does not cause more.
"""

import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from app.dispatch import batches
from app.dispatch.activations import answering, reporting
from app.dispatch.activations.learning import Sighting
from app.dispatch.audit import differences
from app.dispatch.audit.decisions import Decisions
from app.dispatch.audit.findings import Findings
from app.dispatch.errors import Invalid, Refusal
from app.dispatch.events import answering as bookings
from app.dispatch.events import ending, promising
from app.dispatch.installation import sheet_archives
from app.dispatch.meters import storing as readings
from app.dispatch.meters import verifying
from app.dispatch.prices import settling, storing
from app.dispatch.programs import settings
from app.dispatch.rounds import cancelling
from app.dispatch.rules import RULES
from app.dispatch.schedule import setting
from app.dispatch.scope import Happened, Scope, reading, writing
from app.dispatch.sites import beliefs, enrolling
from app.schemas.sites import Prior
from app.store import Connection, Database, activations, journal, migrate, posteriors, programs, sheets, sites
from app.store.journal import Entry


def program_ids(database: Database) -> list[str]:
    with database.read() as connection:
        return [row.id for row in programs.page(connection)]


def audit(database: Database, program_id: str, *, repair: bool = False, archives: Sequence[Path] = ()) -> Findings:
    """Audit a program, even while it is being served. With ``repair``, replace summaries that differ.

    A replay needs every score sheet. Without the ``archives`` that hold the old ones, only the books are checked.
    """
    findings = Findings(program_id)
    with reading(database, program_id) as stored:
        lacking = sheets.archived(stored.connection, stored.pk)
        if lacking := lacking - {each.round for each in sheet_archives.in_order(archives, program_id)}:
            if archives or repair:
                raise Invalid(
                    f"the score sheet of round {min(lacking)} is archived, and in no file given with --score-sheets"
                )
            findings.rounds_without_sheets, findings.in_facts = len(lacking), list(differences.in_the_books(stored))
            return findings
    with _scratch() as scratch:
        replay = _Replay(scratch, findings, sheet_archives.in_order(archives, program_id))
        with reading(database, program_id) as stored:
            if not replay.catch_up(stored):
                return findings
            findings.in_facts += differences.facts(stored, replay.scope())
            findings.in_summaries += differences.summaries(stored, replay.scope())
        if repair and findings.in_summaries:
            # The program waits only while the entries since the snapshot are replayed.
            with writing(database, program_id) as stored:
                if replay.catch_up(stored):
                    posteriors.copy_summaries(scratch, replay.scope().pk, stored.connection, stored.pk)
                    findings.repaired = True
    return findings


@contextmanager
def _scratch() -> Iterator[Connection]:
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Database(f"sqlite:///{Path(folder) / 'audit.db'}")) as scratch,
    ):
        migrate.migrate(scratch)
        with scratch.write() as connection:
            yield connection


class _Then(Scope):
    """The program as a journal entry found it: at its time, and under its rules."""

    def at(self, entry: Entry) -> "_Then":
        self.now_us, self.rules, self._revision = entry.received_at_us, RULES[entry.rules], entry.revision
        return self

    def _next_revision(self) -> int:
        return self._revision


class _Replay:
    def __init__(self, scratch: Connection, findings: Findings, archived: Iterator[sheets.Stored]) -> None:
        self._scratch, self._findings, self._archived, self._revision = scratch, findings, archived, 0

    def scope(self) -> Scope:
        return Scope.of(self._scratch, self._findings.program)

    def catch_up(self, stored: Scope) -> bool:
        """Replay the entries that are new since the last call, and return whether all could be."""
        for entry in journal.history(stored.connection, stored.pk, after=self._revision):
            try:
                if entry.previous_revision != self._revision:
                    raise ValueError(f"journal entry {entry.previous_revision} is missing")
                self._apply(stored, entry)
            except (Refusal, LookupError, ValueError, zlib.error) as damage:
                self._findings.in_facts.append(
                    f"journal entry {entry.revision} ({entry.kind}) cannot be replayed: {damage}"
                )
                return False
            self._revision = entry.revision
        if self._revision != stored.row.revision:
            self._findings.in_facts.append(
                f"the journal stops at {self._revision}, and the program is at {stored.row.revision}"
            )
        return self._revision == stored.row.revision

    def _apply(self, stored: Scope, entry: Entry) -> None:
        kind, detail = Happened(entry.kind), entry.detail
        if kind is Happened.PROGRAM_CREATED:
            programs.create(self._scratch, self._findings.program, detail["settings"])
        scope = _Then.of(self._scratch, self._findings.program).at(entry)
        decisions = Decisions(stored, scope, self._findings)
        match kind:
            case (
                Happened.PROGRAM_CREATED
                | Happened.CONTEXTS_ARCHIVED
                | Happened.SHEETS_ARCHIVED
                | Happened.TOKEN_REPLACED
            ):
                scope.record(kind, **detail)
            case Happened.PROGRAM_CHANGED:
                settings.apply_changes(scope, detail["changes"])
            case Happened.SITES_ENROLLED:
                enrolling.add_sites(scope, detail["sites"], [site["id"] for site in detail["sites"]])
            case Happened.SITE_CHANGED:
                enrolling.apply_changes(scope, scope.site(detail["site"]), detail["changes"])
            case Happened.PRIOR_UPLOADED:
                beliefs.apply_prior(scope, scope.site(detail["site"]), Prior.model_validate(detail["prior"]))
            case Happened.ROUND_OPENED:
                decisions.round(detail, self._archived)
            case Happened.ROUND_CANCELLED:
                cancelling.apply_cancellation(scope, scope.round(detail["round"]))
            case Happened.ACCEPTED:
                site = scope.site(detail["site"])
                answering.apply_acceptance(scope, site, answering.activation_of(scope, site, detail["round"]))
            case Happened.DECLINED:
                decisions.decline(detail)
            case Happened.REPORTED:
                _reports(stored, scope, entry)
            case Happened.PRICES_STORED:
                storing.apply_prices(scope, batches.recorded(stored, entry), detail["zones"])
            case Happened.ROUND_REPRICED:
                settling.apply_correction(scope, scope.round(detail["round"]), detail["prices"])
            case Happened.EVENT_BOOKED:
                decisions.event(detail)
            case Happened.EVENT_CANCELLED:
                ending.apply_cancellation(scope, promising.find(scope, detail["event"]))
            case Happened.BOOKING_ACCEPTED:
                site = scope.site(detail["site"])
                bookings.apply_acceptance(scope, site, bookings.booking_of(scope, site, detail["booking"]))
            case Happened.BOOKING_WITHDRAWN:
                decisions.withdrawal(detail)
            case Happened.READINGS_STORED:
                readings.apply_readings(scope, batches.recorded(stored, entry))
            case Happened.CALLS_VERIFIED:
                verifying.finish(scope, detail["slots"])
            case Happened.STATEMENT_CLOSED:
                decisions.statement(detail)
            case Happened.SCHEDULE_SET | Happened.SCHEDULE_ADVANCED:
                setting.apply_state(scope, kind, detail["schedule"])


def _reports(stored: Scope, scope: Scope, entry: Entry) -> None:
    if not (rows := activations.reports_at(stored.connection, stored.pk, entry.revision)):
        raise ValueError("its reports are missing")
    asked = activations.by_key(scope.connection, scope.pk, [(row.round, row.slot) for row in rows])
    roster = sites.by_slot(scope.connection, scope.pk, {row.slot for row in rows})
    reporting.apply_reports(scope, rows, asked, roster, [Sighting(*each) for each in entry.detail.get("seen", ())])
