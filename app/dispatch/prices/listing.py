"""Reading the prices back, as they now stand."""

import numpy as np

from app import spans
from app.clock import DAY_US, from_us, to_us
from app.dispatch.errors import Invalid
from app.dispatch.prices.lookup import Source
from app.dispatch.prices.storing import SOURCES
from app.dispatch.scope import reading
from app.schemas import bounds
from app.schemas.common import FIRST_TIME, LAST_TIME, Page
from app.schemas.prices import MarketPrice, PriceQuery
from app.store import Database
from app.store import spans as stored

_MARKETS = {source: market for market, source in SOURCES.items()}


def page(database: Database, program_id: str, query: PriceQuery) -> Page[MarketPrice]:
    """List prices in order of time. A cursor is a day, and how many of the prices that start in it were listed."""
    after_us, before_us = to_us(query.ends_after or FIRST_TIME), to_us(query.starts_before or LAST_TIME)
    if after_us > before_us:
        raise Invalid("is later than `to`", "from")
    first_day, skipped = (
        map(int, query.cursor.split(".")) if query.cursor else (after_us // DAY_US - bounds.SPAN_DAYS, 0)
    )
    items: list[MarketPrice] = []
    with reading(database, program_id) as scope:
        program = scope.connection, stored.PRICES, scope.pk
        zones = [None, *stored.price_zones(scope.connection, scope.pk)]
        numbers = [at for at, zone in enumerate(zones) if query.zone in (None, zone)]
        series = [SOURCES[each].series(at) for at in numbers for each in SOURCES if query.market in (None, each)]
        for day in stored.days_held(*program, range(first_day, (before_us - 1) // DAY_US + 1)).tolist():
            found = stored.load(*program, series, range(day - 1, day + 1))
            if len(go_on := np.unique(found["series"][found["ends_us"] == (day + 1) * DAY_US])):
                found = _with_later_days(found, stored.continued(*program, go_on.tolist(), day))
            found = spans.joined(found)
            wanted = (
                (found["starts_us"] // DAY_US == day) & (found["ends_us"] > after_us) & (found["starts_us"] < before_us)
            )
            found = found[wanted][np.argsort(found["starts_us"][wanted], kind="stable")]
            start = skipped if day == first_day else 0
            stop = start + query.limit - len(items)
            items += [
                MarketPrice(
                    zone=zones[number // len(Source)],
                    market=_MARKETS[number % len(Source)],
                    starts_at=from_us(starts_us),
                    ends_at=from_us(ends_us),
                    price_per_mwh=price,
                )
                for number, starts_us, ends_us, price, _ in found[start:stop].tolist()
            ]
            if stop < len(found):
                return Page(items=items, next=f"{day}.{stop}")
    return Page(items=items, next=None)


def _with_later_days(found: np.ndarray, later: np.ndarray) -> np.ndarray:
    both = np.concatenate([found, later])
    return both[spans.order(both)]
