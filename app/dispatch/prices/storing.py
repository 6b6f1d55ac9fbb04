"""Taking prices, from a request or a file."""

from collections.abc import Mapping, Sequence

import numpy as np

from app import spans
from app.bandit.arrays import IntArray, Records
from app.clock import MINUTE_US, SECOND_US, to_us
from app.dispatch import batches
from app.dispatch.errors import Invalid
from app.dispatch.prices import settling
from app.dispatch.prices.lookup import Source
from app.dispatch.scope import Happened, Scope, Written, reading, writing
from app.files.prices.layouts.base import ONE_SERIES
from app.files.prices.series import Prices
from app.schemas import bounds
from app.schemas.prices import Market, PriceBatch, PriceReceipt
from app.schemas.rounds import RoundRequest
from app.store import Database, sites
from app.store import spans as stored

SOURCES: Mapping[Market, Source] = {"real-time": Source.REAL_TIME, "day-ahead": Source.DAY_AHEAD}


def post(database: Database, program_id: str, request: PriceBatch) -> Written[PriceReceipt]:
    prices = request.prices
    with writing(database, program_id) as scope:
        numbers, new_zones = _numbered(scope, [each.zone for each in prices])
        batch = spans.make(
            [SOURCES[each.market].series(number) for each, number in zip(prices, numbers.tolist(), strict=True)],
            [to_us(each.starts_at) for each in prices],
            [to_us(each.ends_at) for each in prices],
            [each.price_per_mwh for each in prices],
        )
        if clash := spans.first_clash(batch):
            raise Invalid(f"overlaps prices.{clash[0]}, of the same zone and market", f"prices.{clash[1]}.starts_at")
        changed = apply_prices(scope, spans.tidied(batch), new_zones)
    return Written(PriceReceipt(prices=len(prices)), changed > 0)


def from_file(
    prices: Prices, locations: Sequence[str] = (), *, for_every_zone: bool = False
) -> tuple[list[str | None], Records]:
    """Return a file's zones, and its prices as they were published, with a series for each zone."""
    columns = sorted({prices.column_of(each) for each in locations} or range(len(prices.locations)))
    if for_every_zone and len(columns) > 1:
        raise Invalid(f"needs one location, and there are {len(columns):,}; --location picks one", "--every-zone")
    zones = [None if for_every_zone or prices.locations[at] == ONE_SERIES else prices.locations[at] for at in columns]
    firsts, minutes = prices.published_intervals()
    per_mwh = prices.per_mwh[firsts][:, columns].T
    zone, at = np.nonzero(~np.isnan(per_mwh))
    if len(zone) > bounds.PRICES_AN_IMPORT:
        raise Invalid(
            f"{len(zone):,} prices are more than the limit of {bounds.PRICES_AN_IMPORT:,}; --location picks some"
        )
    starts_us = prices.first_start_s * SECOND_US + firsts[at] * prices.interval_minutes * MINUTE_US
    return zones, spans.make(zone, starts_us, starts_us + minutes[at] * MINUTE_US, per_mwh[zone, at])


def doubts(database: Database, program_id: str, prices: Prices, zones: Sequence[str | None]) -> list[str]:
    """Return what an operator should know before relying on a file."""
    with reading(database, program_id) as scope:
        unpriced = sorted(set(sites.zones(scope.connection, scope.pk, bounds.PRICE_ZONES)) - set(zones))
    found = [
        f"{gap.location} has a gap from {gap.starts_at:%Y-%m-%dT%H:%MZ}, and none is filled in"
        for gap in prices.gaps(most=1)
    ]
    if unpriced and None not in zones:
        found.append(f"it has no price for the sites in {', '.join(unpriced[:8])}{', …' * (len(unpriced) > 8)}")
    return found


def store(database: Database, program_id: str, market: Market, zones: Sequence[str | None], read: Records) -> int:
    """Store what ``from_file`` gave, whole or not at all, and return how many prices were new or corrected."""
    with writing(database, program_id) as scope:
        (numbers, new_zones), batch = _numbered(scope, zones), read.copy()
        batch["series"] = SOURCES[market].series(numbers)[read["series"]]
        return apply_prices(scope, spans.tidied(batch), new_zones)


def _numbered(scope: Scope, zones: Sequence[str | None]) -> tuple[IntArray, dict[str, int]]:
    """Return each zone's number, and the zones that are new."""
    known = stored.price_zones(scope.connection, scope.pk)
    unknown = sorted({zone for zone in zones if zone is not None} - known.keys())
    if len(known) + len(unknown) > bounds.PRICE_ZONES:
        raise Invalid(f"a program may have prices for up to {bounds.PRICE_ZONES:,} zones", "prices")
    new = {zone: number for number, zone in enumerate(unknown, start=len(known) + 1)}
    known |= new
    return np.array([0 if zone is None else known[zone] for zone in zones]), new


def apply_prices(scope: Scope, batch: Records, new_zones: Mapping[str, int]) -> int:
    if not len(changed := stored.paint(scope.connection, stored.PRICES, scope.pk, batch)):
        return 0
    stored.add_price_zones(scope.connection, scope.pk, new_zones)
    scope.row.has_prices = True
    batches.record(scope, Happened.PRICES_STORED, changed, zones=new_zones)
    settling.follow_market(scope, changed[changed["series"] % len(Source) == Source.REAL_TIME])
    return len(spans.joined(changed))


def remember_named(scope: Scope, request: RoundRequest) -> None:
    """Keep the prices that a round named, so that later rounds can forecast from them."""
    named: dict[str | None, float] = {} if request.price_per_mwh is None else {None: request.price_per_mwh}
    named |= (request.prices_per_mwh or {}).items()
    numbers, new_zones = _numbered(scope, list(named))
    stored.add_price_zones(scope.connection, scope.pk, new_zones)
    starts_us = to_us(request.starts_at)
    batch = spans.make(Source.NAMED.series(numbers), starts_us, starts_us + scope.interval_us, list(named.values()))
    stored.paint(scope.connection, stored.PRICES, scope.pk, spans.tidied(batch))
