"""Plays a game in memory under contracts, declines and holding back, as the service would."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from app import spans
from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.bandit.change.watching import reports_of
from app.bandit.policies import DEFAULT_POLICY, Policy
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from app.bandit.states import UNSEEN
from app.files.errors import InputError
from app.files.prices.series import Prices
from app.timing import choosing, holding, limits
from app.timing.forecast import Forecast, Grid
from app.timing.reasons import CALLED, Reason
from simulator.learning import Learner
from simulator.metering import Metering
from simulator.play import Game, Record, Yardstick
from simulator.terms import Ledger, Terms, as_spans, published_until_us

_SHEET = np.dtype([("reason", "u1"), ("rank", "i4"), ("price_per_mwh", "f8"), ("reserve_per_mwh", "f8")])


@dataclass(frozen=True)
class Market:
    """The prices that a player who holds back learns from, with a series for each zone."""

    zones: list[str]
    real_time: Records
    day_ahead: Records
    zone_of_site: IntArray
    knows_own_price: bool = True
    """False for a round that knows only the interval before, as a live one does."""

    @classmethod
    def of(cls, real_time: Prices, day_ahead: Prices | None, zone_by_site: Sequence[str]) -> Self:
        zones = list(dict.fromkeys(zone_by_site))
        if day_ahead and len(day_ahead.locations) > 1 and (lacking := set(zones) - set(day_ahead.locations)):
            raise InputError(f"--day-ahead: {day_ahead.source} has no price for {min(lacking)}")
        ahead = np.empty(0, spans.SPAN)
        if day_ahead:
            ahead = as_spans(day_ahead, zones if len(day_ahead.locations) > 1 else day_ahead.locations * len(zones))
        return cls(zones, as_spans(real_time, zones), ahead, np.array(list(map(zones.index, zone_by_site))))

    def outlook(self, terms: Terms, t: int) -> holding.Outlook:
        now_us, zones = int(terms.starts_us[t]), np.arange(self.zone_of_site.max() + 1)[:, None]
        times_us, grid = Grid.around(now_us, terms.length_us, terms.timezone)
        real_time, day_ahead = self._on_grid(zones, times_us, terms.length_us)
        day_ahead = np.where(times_us < published_until_us(now_us, terms.timezone), day_ahead, np.nan)
        forecasts = [Forecast(grid, *each) for each in zip(real_time, day_ahead, strict=True)]
        lags = [0 if self.knows_own_price else each.rounds_since_seen for each in forecasts]
        return holding.Outlook(grid, terms.interval(t).rounds_left_in_week, forecasts, lags)

    def _on_grid(self, zones: IntArray, times_us: IntArray, length_us: int) -> list[FloatArray]:
        return [
            spans.averages(each, zones, times_us, times_us + length_us)[0] for each in (self.real_time, self.day_ahead)
        ]


def play_on_terms(
    game: Game, terms: Terms, player: Policy | Yardstick, market: Market | None = None, metering: Metering | None = None
) -> Record:
    """With a ``market``, the player holds back. The oracle ranks by itself, and takes the default's forecasts."""
    fleet, run, record, ledger = game.fleet, game.fleet.start(game.seed), Record(game.prices_per_mwh), Ledger(terms)
    policy, whims, sites = player if isinstance(player, Policy) else DEFAULT_POLICY, terms.whims, len(terms.contracts)
    learner, unsent = Learner(fleet, sites, policy), defaultdict(list)
    for t, price in enumerate(game.prices_per_mwh):
        interval = terms.interval(t)
        if metering and t and terms.starts_us[t - 1] < interval.day_us.start:
            metering.read(record, t)
        if not (game.budget_in(t) or terms.observes_between_calls):
            record.note(t, ledger.asked[t], run.step(ledger.asked[t]))
            continue
        standing, outlook = ledger.standing(t), market and market.outlook(terms, t)
        if market and outlook and not market.knows_own_price:
            price = np.array([each.best_guess_per_mwh() for each in outlook.forecasts])[market.zone_of_site]
        state, features = run.look()
        seen = Observation(
            t + 1, interval.starts_us, interval.ends_us, (t + 1) * policy.half_lives_per_round,
            np.where(whims.posts[t], state, UNSEEN), np.where(whims.posts[t, :, None], features, np.nan), price,
        )  # fmt: skip
        posterior = learner.posterior(seen.clock)
        scored = ScoredRound(metering.corrected(posterior) if metering else posterior, policy, seen, game.seed)
        expected_kwh = np.nan_to_num(scored.deliveries.expected_kw) * fleet.interval_hours
        sheet = np.zeros(sites, _SHEET)
        sheet["price_per_mwh"], sheet["reserve_per_mwh"] = price, np.nan
        sheet["reason"] = np.where(
            whims.posts[t] | terms.booked[t], ledger.blocked(t, standing, expected_kwh), Reason.STALE
        )
        if market and outlook and len(free := np.flatnonzero((sheet["reason"] == 0) & ~terms.booked[t])):
            left = limits.allowances(terms.limits[free], standing[free], interval)
            left["zone"] = market.zone_of_site[free]
            holding.note_savings(left, scored, free)
            sheet["reserve_per_mwh"][free] = holding.reserve_prices(outlook, left)

        scores = run.oracle_scores(price)[scored.view.sites] if player is Yardstick.ORACLE else None
        in_call = limits.is_in_counted_call(terms.limits, standing) & ~np.isnan(sheet["reserve_per_mwh"])
        claims = choosing.Claims(terms.booked[t], limits.is_short(terms.limits, standing), in_call)
        target = scored.target(terms.target_kw, 0.9) if terms.target_kw is not None and game.budget_in(t) else None
        aim = choosing.Aim(game.budget_in(t), target, fills_budget=target is None)
        choosing.choose(sheet, partial(scored.ranked, scores=scores), claims, aim)
        asked, declined = _after_declines(sheet, whims.declines[t] & ~whims.is_silent[t])

        tickets = scored.call(np.concatenate([asked, declined]), (sheet["rank"] > 0) & whims.posts[t])[: len(asked)]
        posterior.sightings.withdraw(declined, t + 1, 1.0, declined=True)
        ledger.asked[t, asked], ledger.kwh[t, asked] = True, expected_kwh[asked]
        record.note(t, cutting := ledger.asked[t] & ~whims.is_silent[t], outcome := run.step(cutting))
        for site, ticket in zip(asked.tolist(), tickets, strict=True):
            if cutting[site]:
                unsent[t + whims.report_delay[t, site]].append(
                    (t, site, ticket, outcome.reported_kwh[site], outcome.delay_cost[site])
                )
        if reports := unsent.pop(t, None):
            rounds, reporters, filed, kwh, delay_cost = map(np.array, zip(*reports, strict=True))
            ledger.kwh[rounds, reporters] = kwh
            learner.learn(reports_of(reporters, rounds + 1, filed, kwh, delay_cost))
    if metering:
        metering.read(record, len(terms.starts_us))
    record.leftovers = run.finish()
    return record


def _after_declines(sheet: Records, would_decline: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the sites that stay asked, and those that declined. The next in rank stands in for each."""
    ranked = np.flatnonzero(sheet["rank"])[np.argsort(sheet["rank"][sheet["rank"] > 0])]
    is_called = np.isin(sheet["reason"][ranked], CALLED)
    line = np.concatenate([ranked[is_called], ranked[~is_called]])
    reached = line[np.cumsum(~would_decline[line]) - ~would_decline[line] < is_called.sum()]
    return reached[~would_decline[reached]], reached[would_decline[reached]]
