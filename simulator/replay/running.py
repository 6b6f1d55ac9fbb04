"""Playing a plan against a server. Each site speaks for itself, with its own token."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

import numpy as np

from app.bandit.arrays import BoolArray, Records
from app.bandit.states import FEATURES
from app.clock import MINUTE_US, from_us, to_us
from app.schemas.contexts import Context
from app.schemas.events import Event, EventRequest
from app.schemas.meters import Reading, Statement
from app.schemas.prices import Market, MarketPrice
from app.schemas.reports import Report
from app.schemas.rounds import Round, RoundRequest
from app.schemas.sites import Prior, SiteCreate
from simulator.client import ApiError, OperatorClient, SiteClient
from simulator.metering import readings_of
from simulator.play import Record
from simulator.replay.plan import Plan, Promise, StateKind
from simulator.sites.cyclic import TRAINING_AND_INFERENCE
from simulator.sites.metered import MeteredFleet
from simulator.sites.prior import as_upload
from simulator.terminal import progress
from simulator.terms import published_until_us


@dataclass
class Played:
    """The fake sites' own account of the replay."""

    record: Record
    declined: BoolArray
    activations: int = 0
    reports: list[Report] = field(default_factory=list)
    booked: BoolArray = field(default_factory=lambda: np.zeros((0, 0), bool))
    event: Event | None = None
    statement: Statement | None = None

    @property
    def saved_kwh(self) -> float:
        return math.fsum(report.saved_kwh or 0.0 for report in self.reports)

    @property
    def reward(self) -> float:
        return math.fsum(report.reward for report in self.reports)


class Replay:
    def __init__(self, plan: Plan, operator: OperatorClient) -> None:
        self._plan, self._operator, self._run = plan, operator, plan.game.fleet.start(plan.seed)
        self._played = Played(Record(plan.game.prices_per_mwh), np.zeros(plan.game.prices_per_mwh.shape, bool))
        self._played.booked, self._published_us = np.zeros_like(self._played.declined), int(plan.starts_us[0])
        self._unsent: dict[int, list[Callable[[], Report]]] = defaultdict(list)
        self._read_rounds = 0
        self._sites = self._set_up()

    def _set_up(self) -> list[SiteClient]:
        plan, fleet, settings = self._plan, self._plan.game.fleet, self._plan.program_settings()
        self._operator.create_program(**settings)
        sites = self._operator.enrol(
            [
                SiteCreate(id=site, zone=zone, capacity_kw=kw or 1.0, limits=limits)
                for site, zone, kw, limits in zip(
                    plan.site_ids, plan.zones, fleet.capacity_kw.tolist(), plan.contracts, strict=True
                )
            ]
        )
        if plan.policy.uses_priors:
            priors = fleet.priors
            for at, site in enumerate(sites):
                rows = priors.dense(np.array([at]), np.zeros(1, int), fleet.space.size)[:, 0]
                site.upload_prior(Prior.model_validate(as_upload(rows)))
        return sites

    def play(self) -> Played:
        rounds = len(self._plan.intervals)
        for t in progress(range(rounds), rounds, "Replaying"):
            self._round(t)
            self._send_reports(due=t)
            if self._plan.baseline and (t + 1 == rounds or self._is_midnight(t + 1)):
                self._post_readings(through=t)
        for due in sorted(self._unsent):
            self._send_reports(due)
        self._played.record.leftovers = self._run.finish()
        self._check_against_server()
        if self._plan.baseline:
            first_us, last_us = self._plan.starts_us[[0, -1]].tolist()
            until_us = last_us + self._plan.prices.interval_minutes * MINUTE_US
            self._played.statement = self._operator.close_period("replay", from_us(first_us), from_us(until_us))
        return self._played

    def _round(self, t: int) -> None:
        plan, whims, game = self._plan, self._plan.whims, self._plan.game
        starts_at = plan.prices.starts_at(plan.intervals[t])
        states, features = self._run.look()
        for at in np.flatnonzero(whims.posts[t]).tolist():
            context = self._context(int(states[at]), features[at].tolist())
            self._sites[at].post_context(
                Context.model_validate({"observed_at": starts_at - timedelta(seconds=30), **context})
            )
        if plan.stores_prices:
            self._publish_prices(t)
        if plan.event and t == plan.event.booked_in:
            self._book(t, plan.event)
        opened = self._operator.open_round(
            RoundRequest(
                starts_at=starts_at,
                budget=game.budget_in(t),
                prices_per_mwh=None
                if plan.stores_prices
                else dict(zip(plan.zones, game.prices_per_mwh[t].tolist(), strict=True)),
                target_kw=plan.target_kw if game.budget_in(t) else None,
            )
        )
        called = self._answer(t, opened, whims.declines[t])
        outcome = self._run.step(called)
        self._played.record.note(t, called, outcome)
        for at in np.flatnonzero(called).tolist():
            due = t + int(whims.report_delay[t, at])
            figures = float(outcome.reported_kwh[at]), float(outcome.delay_cost[at])
            self._unsent[due].append(partial(self._sites[at].report, opened.round, *figures))

    def _publish_prices(self, t: int) -> None:
        """Post the round's real-time prices, and the day-ahead ones that have come out."""
        market, now_us = self._plan.market, int(self._plan.starts_us[t])
        since_us, self._published_us = self._published_us, published_until_us(now_us, self._plan.prices.timezone)
        ahead = market.day_ahead[
            (market.day_ahead["ends_us"] > since_us) & (market.day_ahead["starts_us"] < self._published_us)
        ]
        present = market.real_time[market.real_time["starts_us"] == now_us]
        self._operator.post_prices([*self._as_prices("real-time", present), *self._as_prices("day-ahead", ahead)])

    def _is_midnight(self, t: int) -> bool:
        before, after = (self._plan.prices.local(self._plan.intervals[each]).date() for each in (t - 1, t))
        return before != after

    def _post_readings(self, through: int) -> None:
        plan, rounds = self._plan, slice(self._read_rounds, through + 1)
        fleet = plan.game.fleet
        assert isinstance(fleet, MeteredFleet)
        self._read_rounds, length_us = rounds.stop, plan.prices.interval_minutes * MINUTE_US
        self._operator.post_readings(
            [
                Reading(site=site, starts_at=from_us(start), ends_at=from_us(end), kwh=kw * fleet.interval_hours)
                for at, site in enumerate(plan.site_ids)
                for _, start, end, kw, _ in readings_of(
                    fleet, self._played.record, plan.starts_us, length_us, at, rounds
                ).tolist()
            ]
        )

    def _as_prices(self, market: Market, spans: Records) -> list[MarketPrice]:
        zones = self._plan.market.zones
        return [
            MarketPrice(
                zone=zones[zone], market=market, starts_at=from_us(start), ends_at=from_us(end), price_per_mwh=price
            )
            for zone, start, end, price, _ in spans.tolist()
        ]

    def _book(self, t: int, promise: Promise) -> None:
        starts_us = self._plan.starts_us
        starts_at, last = (from_us(int(starts_us[promise.rounds[at]])) for at in (0, -1))
        request = EventRequest(
            id="evening-peak",
            starts_at=starts_at,
            ends_at=last + timedelta(minutes=self._plan.prices.interval_minutes),
            target_kw=promise.target_kw,
            notice_minutes=(starts_at - from_us(int(starts_us[t]))) / timedelta(minutes=1),
        )
        self._played.event = self._operator.book_event(request)
        for at, site in enumerate(self._sites):
            for booking in site.bookings():
                site.accept_booking(booking.booking)
                self._played.booked[
                    (starts_us >= to_us(booking.starts_at)) & (starts_us < to_us(booking.ends_at)), at
                ] = True

    def _context(self, state: int, features: list[float]) -> dict[str, object]:
        context: dict[str, object] = {
            name: value for name, value in zip(FEATURES, features, strict=True) if not math.isnan(value)
        }
        kind, position = divmod(state, self._plan.design.positions)
        if self._plan.states is not StateKind.BINS:
            context["queue_position"] = position
        if self._plan.states is StateKind.PRODUCT:
            context["operation_type"] = TRAINING_AND_INFERENCE[kind].name
        return context

    def _answer(self, t: int, opened: Round, declines: BoolArray) -> BoolArray:
        """Let the sites fetch and answer their requests, until no decline has sent one on to another site."""
        number, called, passed_on = opened.round, np.zeros(len(self._sites), bool), True
        # Real sites all wait in long polls. Here only those poll whose wait would end, which saves empty requests.
        woken = np.isin(self._plan.site_ids, [each.site for each in opened.activations])
        while passed_on:
            passed_on = False
            for at in np.flatnonzero(woken & ~self._plan.whims.is_silent[t] & ~called & ~self._played.declined[t]):
                news = self._sites[at].news()
                self._played.activations += len(news)
                if any(each.round == number and each.status in ("requested", "accepted") for each in news):
                    if declines[at]:
                        self._sites[at].decline(number)
                        self._played.declined[t, at] = passed_on = True
                    else:
                        self._sites[at].accept(number)
                        called[at] = True
            woken[:] = True  # a site is not told who stands in for it, so any may have been asked
        return called

    def _send_reports(self, due: int) -> None:
        self._played.reports += [send() for send in self._unsent.pop(due, [])]

    def _check_against_server(self) -> None:
        played, rows = self._played, self._operator.settlement()
        played.activations += sum(len(site.news()) for site in self._sites)  # those that silent sites have yet to see
        ours = (played.activations, played.saved_kwh, played.reward)
        theirs = tuple(
            map(math.fsum, zip(*((r.activations + r.declined, r.saved_kwh, r.reward) for r in rows), strict=True))
        )
        if not np.allclose(ours, theirs, rtol=1e-9):
            raise ApiError(
                f"the sites count {ours} activations, kWh and dollars, and the server's settlement has {theirs}"
            )
