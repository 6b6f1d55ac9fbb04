"""A statement worked out from a program's rounds and readings with dictionaries and loops, and none of our code."""

from collections import defaultdict
from datetime import datetime, timedelta

QUARTER, HOUR = timedelta(minutes=15), timedelta(hours=1)


def meter_before_dollars(rounds, kwh_by_site_and_time):
    """Return each site's payment under meter-before, for quarter-hour rounds that gave no notice."""
    prices, dollars = defaultdict(dict), {}
    for round_ in rounds:
        for each in round_["activations"]:
            if each["status"] not in ("declined", "cancelled"):
                prices[each["site"]][datetime.fromisoformat(round_["starts_at"])] = each["price_per_mwh"]
    for site, called in prices.items():
        kwh, total = kwh_by_site_and_time[site], 0.0
        for at, price in called.items():
            before = at
            # The last quarter of an hour that is in no call, and in no call's two hours of rebound.
            while any(before - back * QUARTER in called for back in range(9)):
                before -= QUARTER
            total += (kwh[before] - kwh[at]) * price / 1000
        dollars[site] = round(max(0.0, total), 2)
    return dollars
