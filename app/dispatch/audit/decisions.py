"""Making a decision again, and going on from the recorded one, so that one difference causes no more."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from app.bandit.arrays import BoolArray, Records
from app.bandit.savings import TICKET
from app.bandit.states import UNSEEN
from app.dispatch.activations import answering, stand_ins
from app.dispatch.audit.differences import some_of, unequal
from app.dispatch.audit.findings import Findings
from app.dispatch.events import answering as bookings
from app.dispatch.events import offers, planning, promising
from app.dispatch.payment import statements as closing
from app.dispatch.rounds import observing, terms
from app.dispatch.rounds.deciding import Decision, called_slots
from app.dispatch.scope import Scope
from app.schemas.events import EventRequest
from app.schemas.rounds import RoundRequest
from app.store import activations, contexts, sheets, sites, statements
from app.store.sheets import OBSERVED, SHEET
from app.store.sites import SiteRow
from app.timing.covering import TURN
from app.timing.reasons import Reason


def _named(roster: Sequence[SiteRow], differing: BoolArray) -> str:
    return some_of([roster[slot].id for slot in np.flatnonzero(differing).tolist()])


class Decisions:
    """``stored`` is the program as it is now, and ``scope`` its replay up to the entry."""

    def __init__(self, stored: Scope, scope: Scope, findings: Findings) -> None:
        self._stored, self._scope, self._findings, self._note = stored, scope, findings, findings.in_facts.append

    def _observed(
        self, what: str, roster: Sequence[SiteRow], request: RoundRequest, recorded: Records
    ) -> tuple[Records, bool]:
        """Return a new sheet with what the recorded one saw, and whether its contexts were there to check."""
        stored, observed = self._stored, np.zeros(len(recorded), SHEET)
        if len(recorded) != len(roster):
            raise ValueError(f"its score sheet has {len(recorded)} sites, and {len(roster)} were enrolled")
        for part in OBSERVED:
            observed[part] = recorded[part]
        seen = np.flatnonzero(recorded["state"] != UNSEEN)
        keys = list(zip(recorded["observed_at_us"][seen].tolist(), seen.tolist(), strict=True))
        if keys and (archived_us := stored.row.archived_before_us) is not None and min(keys)[0] < archived_us:
            return observed, False
        posted = [context for context, _ in contexts.by_key(stored.connection, stored.pk, keys).values()]
        if (differing := unequal(observing.sheet_of(self._scope, roster, request, posted), observed, OBSERVED)).any():
            self._note(f"{what} saw other contexts or prices than are stored for {_named(roster, differing)}")
        return observed, True

    def round(self, detail: dict[str, Any], archived: Iterator[sheets.Stored]) -> None:
        stored, scope, number = self._stored, self._scope, detail["round"]
        row, kept = stored.round(number), sheets.find(stored.connection, stored.pk, number)
        recorded = (kept if kept.sheet else next((each for each in archived if each.round == number), kept)).unpacked()
        roster = sites.page(scope.connection, scope.pk)
        agreed = terms.complete(scope, roster, terms.asked_of(row), is_scheduled=detail.get("is_scheduled", False))
        observed, was_checked = self._observed(f"round {number}", roster, agreed.request, recorded)
        decision, tickets = Decision(scope, roster, agreed.request, observed, agreed), None
        self._findings.rounds += 1
        self._findings.rounds_without_contexts += not was_checked
        if row.policy_version != scope.program.policy.version:
            self._findings.rounds_of_other_versions += 1
            made = activations.of_rounds(stored.connection, stored.pk, number, number)
            tickets = np.frombuffer(b"".join(each.ticket for each in made if each.replaces_slot is None), TICKET)
        elif (chosen := set(called_slots(observed))) != (was := set(called_slots(recorded))):
            differing = np.isin(np.arange(len(roster)), list(chosen ^ was))
            self._note(f"round {number} is decided otherwise for {_named(roster, differing)}")
        else:
            differing = unequal(observed, recorded, ("score", "expected_kw", "reason"))
            differing |= ~np.isclose(
                observed["reserve_per_mwh"], recorded["reserve_per_mwh"], atol=0.011, equal_nan=True
            )
            if differing.any():
                self._note(f"round {number} calls the same sites, but scores {_named(roster, differing)} otherwise")
        decision.sheet = recorded
        decision.save(tickets)

    def decline(self, detail: dict[str, Any]) -> None:
        scope = self._scope
        site = scope.site(detail["site"])
        activation = answering.activation_of(scope, site, detail["round"])
        recorded = scope.site(detail["replacement"]) if detail["replacement"] else None
        unavailable = detail.get("unavailable", [])
        if (derived := stand_ins.next_eligible(scope, activation, lambda *_: unavailable)) != recorded and (
            scope.rules.looks_back or not _turns_on_a_forecast(scope, activation.round)
        ):
            self._note(
                f"round {activation.round} replaced {site.id} with {detail['replacement'] or 'no site'},"
                f" where the facts give {derived.id if derived else 'no site'}"
            )
        answering.apply_decline(scope, site, activation, recorded, unavailable)

    def event(self, detail: dict[str, Any]) -> None:
        """Another version of the solver may pick others that are as good, so turns are checked, not solved again."""
        scope, request = self._scope, EventRequest.model_validate(detail["request"])
        roster, event = sites.page(scope.connection, scope.pk), promising.next_row(scope, request)
        recorded = offers.sheet_of(self._stored, event)
        seen, _ = self._observed(f"event {event.id}", roster, promising.as_round(request), recorded)
        if detail["policy_version"] == scope.program.policy.version:
            differing = unequal(
                promising.appraise(scope, roster, event, seen),
                recorded,
                ("expected_kw", "sd_kw", "acceptance", "stand_in_rounds"),
            )
            if differing.any():
                self._note(f"event {event.id} expected otherwise of {_named(roster, differing)} than the facts give")
        promising.apply_event(scope, event, recorded, self._turns(planning.Planner(scope, event, recorded, []), detail))

    def withdrawal(self, detail: dict[str, Any]) -> None:
        scope, status = self._scope, detail["status"]
        site = scope.site(detail["site"])
        booking = bookings.booking_of(scope, site, detail["booking"])
        turns = self._turns(bookings.planner_without(scope, booking, status), detail)
        bookings.apply_withdrawal(scope, site, booking, status, turns)

    def statement(self, detail: dict[str, Any]) -> None:
        stored, scope, period = self._stored, self._scope, tuple(detail["period"])
        stated = statements.cents_of(stored.connection, stored.pk, scope.row.statements + 1)
        if (differing := (closing.owed_cents(scope, period) != stated).any(axis=1)).any():
            names = _named(sites.page(scope.connection, scope.pk), differing)
            self._note(f"statement {detail['id']} has other lines than the facts give for {names}")
        closing.apply_statement(scope, detail["id"], period, stated)

    def _turns(self, planner: planning.Planner, detail: dict[str, Any]) -> Records:
        turns = np.array(list(map(tuple, detail["turns"])), TURN)
        if slots := planner.breaches(turns):
            names = [site.id for site in sites.by_slot(self._scope.connection, self._scope.pk, slots).values()]
            self._note(f"a booking breaks the contract of {some_of(names)}")
        return turns


def _turns_on_a_forecast(scope: Scope, number: int) -> bool:
    """Return whether a round's stand-ins depend on the chance of its target, which earlier rules reckoned otherwise."""
    sheet = sheets.load(scope.connection, scope.pk, number)
    return bool(((sheet["rank"] > 0) & (sheet["reason"] == Reason.PRICE_NOT_POSITIVE)).any())
