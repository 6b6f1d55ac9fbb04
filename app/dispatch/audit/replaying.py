"""Checking a program's posteriors and decisions against its facts.

The journal is replayed in order, through the code that first handled them, into a scratch database. Each decision is
made again and compared. The replay then goes on from the recorded decision, so one difference does not cause more.
"""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from app.bandit.arrays import BoolArray, Records
from app.bandit.savings import TICKET
from app.bandit.states import UNSEEN
from app.dispatch.activations import answering, reporting, stand_ins
from app.dispatch.activations.learning import Sighting
from app.dispatch.audit import differences
from app.dispatch.errors import Refusal
from app.dispatch.programs import settings
from app.dispatch.rounds import cancelling, observing
from app.dispatch.rounds.deciding import Decision, called_slots
from app.dispatch.rules import RULES, TODAY
from app.dispatch.scope import Happened, Scope, reading, writing
from app.dispatch.sites import beliefs, enrolling
from app.schemas.rounds import RoundRequest
from app.schemas.sites import Prior
from app.store import Connection, Database, activations, contexts, journal, migrate, posteriors, programs, sheets, sites
from app.store.journal import Entry

_OBSERVED = ("observed_at_us", "state", "features", "available", "price_per_mwh")


@dataclass
class Findings:
    program: str
    rounds: int = 0
    rounds_without_contexts: int = 0
    """Their contexts are archived, so what they saw is taken from their score sheets unchecked."""
    rounds_of_other_versions: int = 0
    """Made by another version of their policy, so they cannot be derived again."""
    in_facts: list[str] = field(default_factory=list)
    in_summaries: list[str] = field(default_factory=list)
    repaired: bool = False

    @property
    def is_sound(self) -> bool:
        return not self.in_facts and (self.repaired or not self.in_summaries)


def program_ids(database: Database) -> list[str]:
    with database.read() as connection:
        return [row.id for row in programs.page(connection)]


def audit(database: Database, program_id: str, *, repair: bool = False) -> Findings:
    """Audit a program, even while it is being served. With ``repair``, replace summaries that differ."""
    findings = Findings(program_id)
    with _scratch() as scratch:
        replay = _Replay(scratch, findings)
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
    def __init__(self, scratch: Connection, findings: Findings) -> None:
        self._scratch, self._findings, self._revision = scratch, findings, 0

    def scope(self) -> Scope:
        return Scope.of(self._scratch, self._findings.program)

    def catch_up(self, stored: Scope) -> bool:
        """Replay the entries that are new since the last call, and return whether all could be."""
        for entry in journal.history(stored.connection, stored.pk, after=self._revision):
            try:
                if (before := entry.revision - 1 if entry.follows is None else entry.follows) != self._revision:
                    raise ValueError(f"journal entry {before} is missing")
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
        match kind:
            case Happened.PROGRAM_CREATED | Happened.CONTEXTS_ARCHIVED:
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
                self._round(stored, scope, detail["round"])
            case Happened.ROUND_CANCELLED:
                cancelling.apply_cancellation(scope, scope.round(detail["round"]))
            case Happened.ACCEPTED:
                site = scope.site(detail["site"])
                answering.apply_acceptance(scope, site, answering.activation_of(scope, site, detail["round"]))
            case Happened.DECLINED:
                self._decline(scope, detail)
            case Happened.REPORTED:
                self._reports(stored, scope, entry)

    def _round(self, stored: Scope, scope: Scope, number: int) -> None:
        row, recorded = stored.round(number), sheets.load(stored.connection, stored.pk, number)
        roster, request = sites.page(scope.connection, scope.pk), RoundRequest.model_validate(row.request)
        if len(recorded) != len(roster):
            raise ValueError(f"its score sheet has {len(recorded)} sites, and {len(roster)} were enrolled")

        def name(differing: BoolArray) -> str:
            return differences.some_of([roster[slot].id for slot in np.flatnonzero(differing)])

        seen = np.flatnonzero(recorded["state"] != UNSEEN)
        keys = list(zip(recorded["observed_at_us"][seen].tolist(), seen.tolist(), strict=True))
        if keys and (archived_us := stored.row.archived_before_us) is not None and min(keys)[0] < archived_us:
            self._findings.rounds_without_contexts += 1
        else:
            posted = [context for context, _ in contexts.by_key(stored.connection, stored.pk, keys).values()]
            if (
                differing := differences.unequal(
                    observing.sheet_of(scope, roster, request, posted), recorded, _OBSERVED
                )
            ).any():
                self._findings.in_facts.append(
                    f"round {number} saw other contexts or prices than are stored for {name(differing)}"
                )

        observed: Records = np.zeros_like(recorded)
        for part in _OBSERVED:
            observed[part] = recorded[part]
        decision = Decision(scope, roster, request, observed)
        self._findings.rounds += 1
        tickets = None
        if row.policy_version != scope.program.policy.version:
            self._findings.rounds_of_other_versions += 1
            made = activations.of_rounds(stored.connection, stored.pk, number, number)
            tickets = np.frombuffer(b"".join(each.ticket for each in made if each.replaces_slot is None), TICKET)
        elif (chosen := set(called_slots(observed))) != (was := set(called_slots(recorded))):
            differing = np.isin(np.arange(len(roster)), list(chosen ^ was))
            self._findings.in_facts.append(f"round {number} is decided otherwise for {name(differing)}")
        elif (differing := differences.unequal(observed, recorded, ("score", "expected_kw", "reason"))).any():
            self._findings.in_facts.append(
                f"round {number} calls the same sites, but scores {name(differing)} otherwise"
            )
        decision.sheet = recorded
        decision.save(tickets)

    def _decline(self, scope: Scope, detail: dict[str, Any]) -> None:
        site = scope.site(detail["site"])
        activation = answering.activation_of(scope, site, detail["round"])
        recorded = scope.site(detail["replacement"]) if detail["replacement"] else None
        unavailable = detail.get("unavailable", [])
        if (derived := stand_ins.next_eligible(scope, activation, lambda *_: unavailable)) != recorded and (
            scope.rules is TODAY or not _turns_on_a_forecast(scope, activation.round)
        ):
            self._findings.in_facts.append(
                f"round {activation.round} replaced {site.id} with {detail['replacement'] or 'no site'},"
                f" where the facts give {derived.id if derived else 'no site'}"
            )
        answering.apply_decline(scope, site, activation, recorded, unavailable)

    def _reports(self, stored: Scope, scope: Scope, entry: Entry) -> None:
        if not (rows := activations.reports_at(stored.connection, stored.pk, entry.revision)):
            raise ValueError("its reports are missing")
        asked = activations.by_key(scope.connection, scope.pk, [(row.round, row.slot) for row in rows])
        roster = sites.by_slot(scope.connection, scope.pk, {row.slot for row in rows})
        reporting.apply_reports(scope, rows, asked, roster, [Sighting(*each) for each in entry.detail.get("seen", ())])


def _turns_on_a_forecast(scope: Scope, number: int) -> bool:
    """Return whether a round's stand-ins depend on the chance of its target, which earlier rules reckoned otherwise."""
    sheet = sheets.load(scope.connection, scope.pk, number)
    return bool(((sheet["rank"] > 0) & (sheet["reason"] == sheets.Reason.PRICE_NOT_POSITIVE)).any())
