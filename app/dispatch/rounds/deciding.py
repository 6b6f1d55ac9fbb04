"""Deciding a round, and saving the decision. The audit replays history through the same two steps."""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import FloatArray, IntArray, Records
from app.bandit.rounds import ScoredRound, generator
from app.bandit.savings import reward_dollars
from app.bandit.states import UNSEEN
from app.bandit.target import Deliveries, Promise, Target
from app.clock import to_us
from app.dispatch.contracts import usage
from app.dispatch.contracts.in_round import RoundContracts
from app.dispatch.meters import unsettling
from app.dispatch.prices import storing
from app.dispatch.rounds import holding_back, observing
from app.dispatch.rounds.terms import Terms
from app.dispatch.scope import Happened, Scope
from app.schemas.rounds import DEFAULT_PRICE_PER_MWH, RoundRequest
from app.store import activations, rounds, sheets, sightings
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow
from app.timing import choosing
from app.timing.reasons import CALLED, ELIGIBLE, Reason


def called_slots(sheet: Records) -> IntArray:
    slots = np.flatnonzero(np.isin(sheet["reason"], CALLED))
    return slots[np.argsort(sheet["rank"][slots])]


def deliveries_of(sheet: Records, capacity_kw: FloatArray | None = None) -> Deliveries:
    return Deliveries(sheet["expected_kw"], sheet["sd_kw"], sheet["shared_sd_kw"], sheet["acceptance"], capacity_kw)


def _paid_per_mwh(sheet: Records) -> FloatArray:
    """Only a booked site is called with no price. It is paid the default until one arrives."""
    return np.nan_to_num(sheet["price_per_mwh"], nan=DEFAULT_PRICE_PER_MWH)


def new_activations(
    row: RoundRow, sheet: Records, slots: IntArray, tickets: Records, revision: int, replaces_slot: int | None = None
) -> list[ActivationRow]:
    called = sheet[slots]
    called["price_per_mwh"] = _paid_per_mwh(called)
    figures = called[["rank", "score", "expected_kw", "expected_reward", "price_per_mwh", "rounds_back"]].tolist()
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

    def __init__(
        self, scope: Scope, roster: Sequence[SiteRow], request: RoundRequest, sheet: Records, terms: Terms | None = None
    ) -> None:
        self._scope, self._request, self.sheet, self._terms = scope, request, sheet, terms or Terms(request)
        program, interval = scope.program, usage.interval_at(scope, to_us(request.starts_at))
        observation = observing.next_observation(scope, roster, sheet, interval.starts_us)
        self.scored = ScoredRound(scope.posterior(), program.policy, observation, program.seed)
        self._contracts = RoundContracts(scope, roster, interval, set(self._terms.booked["booking"].tolist()))
        self._is_booked = np.isin(np.arange(len(sheet)), self._terms.booked["slot"])
        self._note_scores()
        self._note_bookings()
        self._rule_out(roster, usage.already_called(scope, interval))
        sheet["reserve_per_mwh"] = np.nan
        if program.hold_back and (prices := self._terms.prices):
            is_free, is_named = (sheet["reason"] == 0) & ~self._is_booked, self._terms.asked.names_a_price
            sheet["reserve_per_mwh"] = holding_back.reserve_prices(
                prices, roster, interval, self._contracts, self.scored, is_free, is_named=is_named
            )
        self.promise = self._choose()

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

    def _note_bookings(self) -> None:
        """A booked site is called even if it is stale or has no price, on what its event expected of it."""
        sheet, booked = self.sheet, self._terms.booked
        sheet["acceptance"][booked["slot"]] = booked["acceptance"]
        unseen = booked[sheet["state"][booked["slot"]] == UNSEEN]
        for part in ("expected_kw", "sd_kw", "shared_sd_kw"):
            sheet[part][unseen["slot"]] = unseen[part]
        sheet["score"][unseen["slot"]], sheet["rounds_back"][unseen["slot"]] = 0.0, 1
        slots = booked["slot"][np.isnan(sheet["expected_reward"][booked["slot"]])]
        saved_kwh = sheet["expected_kw"][slots] * self._scope.interval_hours
        sheet["expected_reward"][slots] = reward_dollars(_paid_per_mwh(sheet)[slots], saved_kwh, np.zeros(1))

    def _rule_out(self, roster: Sequence[SiteRow], already_called: list[int]) -> None:
        """Give each site that cannot be called the first reason that applies. The others are left at 0."""
        sheet = self.sheet
        by_contract = np.zeros(len(sheet), int)
        notice_minutes = self._scope.notice_minutes(to_us(self._request.starts_at), self._request.notice_minutes)
        by_contract[self._contracts.slots] = self._contracts.blocking(notice_minutes, sheet["expected_kw"])
        by_contract[already_called] = Reason.ALREADY_CALLED
        rules = {
            Reason.DISABLED: ~np.array([site.enabled for site in roster], bool),
            Reason.STALE: (sheet["state"] == UNSEEN) & ~self._is_booked,
            Reason.UNAVAILABLE: (sheet["state"] != UNSEEN) & ~sheet["available"],
            Reason.NO_PRICE: np.isnan(sheet["price_per_mwh"]) & ~self._is_booked,
        }
        sheet["reason"] = np.select(list(rules.values()), [int(reason) for reason in rules], by_contract)

    def _choose(self) -> Promise | None:
        sheet, request, contracts, target = self.sheet, self._request, self._contracts, None
        everyone = np.arange(len(sheet))
        in_scarce_call = np.isin(everyone, contracts.counted_call_slots()) & ~np.isnan(sheet["reserve_per_mwh"])
        if request.target_kw is not None:
            capacity_kw, number = self.scored.deliveries.capacity_kw, self.scored.view.observation.number
            target = Target(
                request.target_kw,
                request.confidence,
                deliveries_of(sheet, capacity_kw),
                generator(self._scope.program.seed, number),
            )
        aim = choosing.Aim(
            budget=len(sheet) if request.budget is None else request.budget,
            target=target,
            fills_budget=self._terms.asked.target_kw is None and request.budget is not None,
            keeps_minimums=self._terms.is_scheduled,
        )
        claims = choosing.Claims(self._is_booked, np.isin(everyone, contracts.short_slots()), in_scarce_call)
        return choosing.choose(sheet, self.scored.ranked, claims, aim)

    def save(self, recorded_tickets: Records | None = None) -> tuple[RoundRow, list[ActivationRow]]:
        """Write the round as the sheet has it, with its activations and all that it taught."""
        scope, sheet, view = self._scope, self.sheet, self.scored.view
        observation, policy, terms = view.observation, scope.program.policy, self._terms
        chosen, eligible = called_slots(sheet), np.isin(sheet["reason"], ELIGIBLE)
        tickets = self.scored.call(chosen, eligible & (sheet["state"] != UNSEEN))
        tickets = tickets if recorded_tickets is None else recorded_tickets
        moved_from = sheet["moved_from"][sheet["moved_from"] > 0]
        prices = sheet["price_per_mwh"][~np.isnan(sheet["price_per_mwh"])]
        reasons, counts = np.unique(sheet["reason"][~eligible], return_counts=True)
        row = RoundRow(
            round=observation.number,
            starts_at_us=observation.starts,
            ends_at_us=observation.ends,
            request=terms.asked.model_dump(mode="json"),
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
            supplied=terms.supplied or None,
            follows_market="price_per_mwh" in terms.supplied,
        )
        scope.row.rounds, scope.row.clock, scope.row.busy_until_us = row.round, row.clock, row.ends_at_us
        detail = {"is_scheduled": True} if terms.is_scheduled else {}
        made = new_activations(
            row, sheet, chosen, tickets, scope.record(Happened.ROUND_OPENED, round=row.round, **detail)
        )
        booked = {slot: rest for slot, *rest in terms.booked[["slot", "is_accepted", "told_at_us"]].tolist()}
        for each in made:
            is_accepted, each.told_at_us = booked.get(each.slot, (False, scope.now_us if scope.program.live else None))
            each.status = "accepted" if is_accepted else each.status
        unsettling.around(scope, made)
        rounds.add(scope.connection, scope.pk, row)
        sheets.save(scope.connection, scope.pk, row.round, sheet)
        activations.save(scope.connection, scope.pk, made)
        sightings.save_fleet(scope.connection, scope.pk, self.scored.posterior.sightings)
        if scope.program.hold_back and terms.asked.names_a_price:
            storing.remember_named(scope, terms.asked)
        self._contracts.count(chosen, sheet["expected_kw"])
        return row, made
