"""Deciding a round, and saving the decision. The audit replays history through the same two steps."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import IntArray, Records
from app.bandit.rounds import ScoredRound
from app.bandit.states import UNSEEN
from app.bandit.target import Promise
from app.dispatch.contracts import usage
from app.dispatch.rounds import observing
from app.dispatch.scope import Happened, Scope
from app.schemas.common import to_us
from app.schemas.rounds import RoundRequest
from app.store import activations, posteriors, rounds, sheets
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sheets import CALLED, ELIGIBLE, Reason
from app.store.sites import SiteRow


def called_slots(sheet: Records) -> IntArray:
    slots = np.flatnonzero(np.isin(sheet["reason"], CALLED))
    return slots[np.argsort(sheet["rank"][slots])]


def new_activations(
    row: RoundRow, sheet: Records, slots: IntArray, tickets: Records, revision: int, replaces_slot: int | None = None
) -> list[ActivationRow]:
    figures = sheet[["rank", "score", "expected_kw", "expected_reward", "price_per_mwh", "rounds_back"]][slots].tolist()
    return [
        ActivationRow(
            row.round,
            slot,
            row.starts_at_us,
            rank,
            replaces_slot,
            score,
            kw,
            reward,
            price,
            ticket.tobytes(),
            "requested",
            revision,
            rounds_back=back,
        )
        for slot, (rank, score, kw, reward, price, back), ticket in zip(slots.tolist(), figures, tickets, strict=True)
    ]


class Decision:
    """The next round of a locked program. Making one fills in the observed ``sheet``, and writes nothing."""

    def __init__(self, scope: Scope, roster: Sequence[SiteRow], request: RoundRequest, sheet: Records) -> None:
        self._scope, self._request, self.sheet = scope, request, sheet
        program, interval = scope.program, usage.interval_at(scope, to_us(request.starts_at))
        observation = observing.next_observation(scope, roster, sheet, interval.starts_us)
        self.scored = ScoredRound(scope.posterior(), program.policy, observation, program.seed)
        self._contracts = usage.RoundContracts(scope, roster, interval)
        self.promise: Promise | None = None
        self._note_scores()
        self._rule_out(roster, usage.already_called(scope, interval))
        self._choose()

    def _note_scores(self) -> None:
        sheet, scored = self.sheet, self.scored
        for part in ("score", "whittle", "ucb", "trust"):
            sheet[part] = scored.by_site(getattr(scored.scores, part))
        for part in ("expected_kw", "sd_kw", "shared_sd_kw", "acceptance"):
            sheet[part] = getattr(scored.deliveries, part)
        sheet["moved_from"], sheet["confidence"] = scored.moved_from, scored.confidence
        sheet["expected_reward"], observation = scored.expected_reward(), scored.view.observation
        sheet["rounds_back"], sheet["likeliest_state"] = observation.rounds_back, observation.state
        sheet["origin_state"] = scored.posterior.sightings.summary["recent_state"][:, -2]

    def _rule_out(self, roster: Sequence[SiteRow], already_called: list[int]) -> None:
        """Give each site that cannot be called the first reason that applies. The others are left at 0."""
        sheet = self.sheet
        by_contract = np.zeros(len(sheet), int)
        notice_minutes = self._scope.notice_minutes(to_us(self._request.starts_at), self._request.notice_minutes)
        by_contract[self._contracts.slots] = self._contracts.blocking(notice_minutes, sheet["expected_kw"])
        by_contract[already_called] = Reason.ALREADY_CALLED
        rules = {
            Reason.DISABLED: ~np.array([site.enabled for site in roster], bool),
            Reason.STALE: sheet["state"] == UNSEEN,
            Reason.UNAVAILABLE: ~sheet["available"],
            Reason.NO_PRICE: np.isnan(sheet["price_per_mwh"]),
        }
        sheet["reason"] = np.select(list(rules.values()), [int(reason) for reason in rules], by_contract)

    def _choose(self) -> None:
        sheet, request, scored = self.sheet, self._request, self.scored
        free, paid = sheet["reason"] == 0, sheet["price_per_mwh"] > 0
        short = np.zeros(len(sheet), bool)
        short[self._contracts.short_slots()] = True
        # A promised minimum duration is kept even when the price has fallen to nothing.
        committed, unpaid = scored.ranked(free & short), scored.ranked(free & ~short & ~paid)
        ranked = np.concatenate([committed, scored.ranked(free & ~short & paid)])
        budget = len(sheet) if request.budget is None else request.budget
        chosen = ranked[:budget]
        sheet["reason"][ranked], sheet["reason"][unpaid] = Reason.OUTRANKED, Reason.PRICE_NOT_POSITIVE

        if request.target_kw is not None:
            target = scored.target(request.target_kw, request.confidence)
            chosen = target.choose(ranked, len(committed), budget)
            ranked = np.concatenate([ranked, unpaid])
            if len(unpaid) and not target.is_met(chosen):
                chosen = target.choose(ranked, len(committed), budget)
            self.promise = target.promise(chosen)
            passed = np.flatnonzero(np.isin(ranked, chosen)).max(initial=-1) + 1
            paid_in_order = sheet["reason"][ranked] == Reason.OUTRANKED
            sheet["reason"][ranked[:passed][paid_in_order[:passed]]] = Reason.TOO_SMALL
            if len(chosen) < budget:
                sheet["reason"][ranked[passed:][paid_in_order[passed:]]] = Reason.TARGET_MET

        sheet["rank"][ranked] = np.arange(1, len(ranked) + 1)
        sheet["reason"][chosen] = np.where(short[chosen], Reason.CONTINUING, Reason.SELECTED)

    def save(self, recorded_tickets: Records | None = None) -> tuple[RoundRow, list[ActivationRow]]:
        """Write the round as the sheet has it, with its activations and all that it taught."""
        scope, sheet, view = self._scope, self.sheet, self.scored.view
        observation, policy = view.observation, scope.program.policy
        chosen, eligible = called_slots(sheet), np.isin(sheet["reason"], ELIGIBLE)
        tickets = self.scored.call(chosen, eligible)
        tickets = tickets if recorded_tickets is None else recorded_tickets
        moved_from = sheet["moved_from"][sheet["moved_from"] > 0]
        prices = sheet["price_per_mwh"][~np.isnan(sheet["price_per_mwh"])]
        reasons, counts = np.unique(sheet["reason"][~eligible], return_counts=True)
        row = RoundRow(
            round=observation.number,
            starts_at_us=observation.starts,
            ends_at_us=observation.ends,
            request=self._request.model_dump(mode="json"),
            policy=policy.model_dump(),
            policy_version=policy.version,
            clock=observation.clock,
            mean_price_per_mwh=float(prices.mean()) if len(prices) else self._request.price_per_mwh,
            called=len(chosen),
            skipped={
                Reason(reason).label: count for reason, count in zip(reasons.tolist(), counts.tolist(), strict=True)
            },
            probability=self.promise.probability if self.promise else None,
            shortfall_kw=self.promise.shortfall_kw if self.promise else None,
            cancelled=False,
            earliest_moved_from=int(moved_from.min()) if len(moved_from) else None,
        )
        scope.row.rounds, scope.row.clock, scope.row.busy_until_us = row.round, row.clock, row.ends_at_us
        made = new_activations(row, sheet, chosen, tickets, scope.record(Happened.ROUND_OPENED, round=row.round))
        rounds.add(scope.connection, scope.pk, row)
        sheets.save(scope.connection, scope.pk, row.round, sheet)
        activations.save(scope.connection, scope.pk, made)
        posteriors.save_sightings(
            scope.connection, scope.pk, range(len(sheet)), self.scored.posterior.sightings, view.sites
        )
        self._contracts.count(chosen, sheet["expected_kw"])
        return row, made
