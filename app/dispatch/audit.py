"""Checking a program's posteriors and decisions against its facts.

The events are replayed in order, through the code that first handled them, into a scratch database. Each decision is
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
from app.bandit.states import UNSEEN
from app.dispatch import answers, comparing, observing
from app.dispatch import programs as program_cases
from app.dispatch import reports as report_cases
from app.dispatch import sites as site_cases
from app.dispatch.deciding import Decision, called_slots
from app.dispatch.errors import Refusal
from app.dispatch.scope import Happened, Scope, reading, writing
from app.schemas.rounds import RoundRequest
from app.schemas.sites import Prior
from app.store import Connection, Database, activations, contexts, migrate, posteriors, programs, sheets, sites
from app.store.programs import Event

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
            findings.in_facts += comparing.facts(stored, replay.scope())
            findings.in_summaries += comparing.summaries(stored, replay.scope())
        if repair and findings.in_summaries:
            # The program waits only while the events since the snapshot are replayed.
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


class _Replay:
    def __init__(self, scratch: Connection, findings: Findings) -> None:
        self._scratch, self._findings, self._revision = scratch, findings, 0

    def scope(self) -> Scope:
        return Scope.of(self._scratch, self._findings.program)

    def catch_up(self, stored: Scope) -> bool:
        """Replay the events that are new since the last call, and return whether all could be."""
        for event in programs.history(stored.connection, stored.pk, after=self._revision):
            try:
                if event.revision != self._revision + 1:
                    raise ValueError(f"event {self._revision + 1} is missing")
                self._apply(stored, event)
            except (Refusal, LookupError, ValueError, zlib.error) as damage:
                self._findings.in_facts.append(f"event {event.revision} ({event.kind}) cannot be replayed: {damage}")
                return False
            self._revision = event.revision
        if self._revision != stored.row.revision:
            self._findings.in_facts.append(f"the events stop at {self._revision}, and there were {stored.row.revision}")
        return self._revision == stored.row.revision

    def _apply(self, stored: Scope, event: Event) -> None:
        kind, detail = Happened(event.kind), event.detail
        if kind is Happened.PROGRAM_CREATED:
            programs.create(self._scratch, self._findings.program, detail["settings"])
        scope = self.scope()
        match kind:
            case Happened.PROGRAM_CREATED | Happened.CONTEXTS_ARCHIVED:
                scope.record(kind, **detail)
            case Happened.PROGRAM_CHANGED:
                program_cases.apply_changes(scope, detail["changes"])
            case Happened.SITES_ENROLLED:
                site_cases.add_sites(scope, detail["sites"], [site["id"] for site in detail["sites"]])
            case Happened.SITE_CHANGED:
                site_cases.apply_changes(scope, scope.site(detail["site"]), detail["changes"])
            case Happened.PRIOR_UPLOADED:
                site_cases.apply_prior(scope, scope.site(detail["site"]), Prior.model_validate(detail["prior"]))
            case Happened.ROUND_OPENED:
                self._round(stored, scope, detail["round"])
            case Happened.ROUND_CANCELLED:
                answers.apply_cancellation(scope, scope.round(detail["round"]))
            case Happened.ACCEPTED:
                site = scope.site(detail["site"])
                answers.apply_acceptance(scope, site, answers.activation_of(scope, site, detail["round"]))
            case Happened.DECLINED:
                self._decline(scope, detail)
            case Happened.REPORTED:
                self._reports(stored, scope, event.revision)

    def _round(self, stored: Scope, scope: Scope, number: int) -> None:
        row, recorded = stored.round(number), sheets.load(stored.connection, stored.pk, number)
        roster, request = sites.page(scope.connection, scope.pk), RoundRequest.model_validate(row.request)
        if len(recorded) != len(roster):
            raise ValueError(f"its score sheet has {len(recorded)} sites, and {len(roster)} were enrolled")

        def name(differing: BoolArray) -> str:
            return comparing.some_of([roster[slot].id for slot in np.flatnonzero(differing)])

        seen = np.flatnonzero(recorded["state"] != UNSEEN)
        keys = list(zip(recorded["observed_at_us"][seen].tolist(), seen.tolist(), strict=True))
        if keys and (archived_us := stored.row.archived_before_us) is not None and min(keys)[0] < archived_us:
            self._findings.rounds_without_contexts += 1
        else:
            posted = [context for context, _ in contexts.by_key(stored.connection, stored.pk, keys).values()]
            if (
                differing := comparing.unequal(observing.sheet_of(scope, roster, request, posted), recorded, _OBSERVED)
            ).any():
                self._findings.in_facts.append(
                    f"round {number} saw other contexts or prices than are stored for {name(differing)}"
                )

        observed: Records = np.zeros_like(recorded)
        for part in _OBSERVED:
            observed[part] = recorded[part]
        decision = Decision(scope, roster, request, observed)
        self._findings.rounds += 1
        if row.policy_version != scope.program.policy.version:
            self._findings.rounds_of_other_versions += 1
        elif (chosen := set(called_slots(observed))) != (was := set(called_slots(recorded))):
            differing = np.isin(np.arange(len(roster)), list(chosen ^ was))
            self._findings.in_facts.append(f"round {number} is decided otherwise for {name(differing)}")
        elif (differing := comparing.unequal(observed, recorded, ("score", "expected_kw", "reason"))).any():
            self._findings.in_facts.append(
                f"round {number} calls the same sites, but scores {name(differing)} otherwise"
            )
        decision.sheet = recorded
        decision.save()

    def _decline(self, scope: Scope, detail: dict[str, Any]) -> None:
        site = scope.site(detail["site"])
        activation = answers.activation_of(scope, site, detail["round"])
        recorded = scope.site(detail["replacement"]) if detail["replacement"] else None
        if (derived := answers.next_eligible(scope, activation)) != recorded:
            self._findings.in_facts.append(
                f"round {activation.round} replaced {site.id} with {detail['replacement'] or 'no site'},"
                f" where the facts give {derived.id if derived else 'no site'}"
            )
        answers.apply_decline(scope, site, activation, recorded)

    def _reports(self, stored: Scope, scope: Scope, revision: int) -> None:
        if not (rows := activations.reports_at(stored.connection, stored.pk, revision)):
            raise ValueError("its reports are missing")
        asked = activations.by_key(scope.connection, scope.pk, [(row.round, row.slot) for row in rows])
        report_cases.apply_reports(
            scope, rows, asked, sites.by_slot(scope.connection, scope.pk, {row.slot for row in rows})
        )
