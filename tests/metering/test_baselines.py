from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app import spans
from app.clock import HOUR_US, MINUTE_US, to_us
from app.files.meters.reading import read_meters
from app.metering.history import Lacking
from app.metering.like_days import SATURDAY, SUNDAY_OR_HOLIDAY, WEEKDAY, kind_of
from app.metering.trust import claim_factor
from app.metering.verifying import CALL, Meter, Rule
from simulator.experiments import baselines, trust
from simulator.sites.metered import metered_fleet, synthetic_load
from tests.support.places import shared

CHICAGO = ZoneInfo("America/Chicago")


@pytest.fixture(scope="module")
def hawk():
    return read_meters(shared("data/meters/hawk_15min.csv")).spans


def by_the_day(load_kw, today, days=40, calls=()):
    """Return a baseline maker for 16:00 to 18:00 in Chicago, on an hourly load that is a function of local time."""
    starts_us = to_us(today) + HOUR_US * np.arange(-24 * days, 24)
    kw = [load_kw(datetime.fromtimestamp(each / 1e6, CHICAGO)) for each in starts_us.tolist()]
    earlier = np.array([(at := to_us(each), at, at + 2 * HOUR_US) for each in calls], CALL)
    meter, at_us = (
        Meter(spans.make(0, starts_us, starts_us + HOUR_US, kw), earlier, CHICAGO.key),
        to_us(today.replace(hour=16)),
    )
    return lambda method: meter.compare(Rule(method), at_us, at_us, 2, HOUR_US)


def chicago(month, day, hour=0):
    return datetime(2026, month, day, hour, tzinfo=CHICAGO)


@pytest.mark.parametrize(
    ("method", "kw", "adjustment", "left_out"),
    [
        ("caiso-10-in-10", [2927.29, 2925.13, 2899.88], 1.0022905, []),
        ("pjm-high-4-of-5", [2897.35, 2879.79, 2854.17], -19.958, [1, 2, 3, 4, 7, 8]),
        ("ercot-middle-8-of-10", [2936.00, 2932.47, 2890.34], None, [2, 9]),
    ],
)
def test_the_worked_example(hawk, method, kw, adjustment, left_out):
    at_us = to_us(datetime(2023, 8, 15, 16, tzinfo=UTC))
    found = Meter(hawk, np.empty(0, CALL), "UTC").compare(Rule(method), at_us, at_us, 3, HOUR_US)
    assert found.metered_kwh[:3].tolist() == [2914.25, 2906.75, 2896.75]
    assert found.baseline_kwh[:3] / (1 if adjustment else found.estimate.adjustment) == pytest.approx(kw, abs=0.006)
    assert found.estimate.adjustment == pytest.approx(adjustment or 1, rel=1e-4 if adjustment else 0.05)
    assert [day.day for day in found.estimate.days] == [
        day for day in (1, 2, 3, 4, 7, 8, 9, 10, 11, 14) if day not in left_out
    ]


@pytest.mark.parametrize("method", ["meter-before", "fitted"])
@pytest.mark.parametrize(
    ("name", "start", "percent"), [("srp", "2025-05-04T16:30-07:00", 31), ("aps", "2025-05-01T18:00-07:00", 34)]
)
def test_the_real_calls_in_phoenix(method, name, start, percent):
    meter = Meter(
        read_meters(shared(f"data/meters/emerald_{name}_1min.csv"), unit="W").spans,
        np.empty(0, CALL),
        "America/Phoenix",
    )
    at_us = to_us(datetime.fromisoformat(start))
    found = meter.verify(Rule(method), at_us - 20 * MINUTE_US, at_us, 12, 15 * MINUTE_US)
    assert 100 * found.verified_kwh.sum() / found.baseline_kwh[:12].sum() == pytest.approx(percent, abs=2)


def test_fitted_on_hawk_is_accurate_calibrated_and_cannot_be_gamed(hawk):
    found = baselines.measure(hawk, "fitted")
    assert (found["rrmse"] <= 5.0, 85 <= found["within_90"] <= 97, found["gain"]) == (True, True, 0)


def test_fitted_is_calibrated_and_blind_after_the_notice_where_the_operators_rules_are_not():
    fitted, caiso = (baselines.measure(synthetic_load(1, days=110), method) for method in ("fitted", "caiso-10-in-10"))
    assert (fitted["rrmse"] < caiso["rrmse"], 80 <= fitted["within_90"] <= 98) == (True, True)
    assert (fitted["gain"], caiso["gain"] > 15) == (0, True)


def test_fitted_follows_a_daily_pattern_and_sees_nothing_of_the_last_hour():
    def load_kw(at):
        return 1000 + 400 * (at.hour >= 16) + 5000 * (at == chicago(7, 15, 15))

    assert by_the_day(load_kw, chicago(7, 15))("fitted").baseline_kwh[:2] == pytest.approx([1400, 1400], rel=0.01)


def test_days_are_local_and_leave_out_holidays_calls_and_their_rebound():
    def load_kw(at):
        return 9999 if at.date() in (date(2026, 11, 26), date(2026, 11, 24)) else 1000 + 100 * (at.hour == 16)

    found = by_the_day(load_kw, chicago(11, 30), calls=[chicago(11, 24, 9)])("caiso-10-in-10")
    assert [day.day for day in found.estimate.days] == [12, 13, 16, 17, 18, 19, 20, 23, 25, 27]
    across_the_change = by_the_day(load_kw, chicago(11, 3))("caiso-10-in-10")
    assert found.baseline_kwh[:2].tolist() == across_the_change.baseline_kwh[:2].tolist() == [1100, 1000]

    def with_a_rebound(at):
        return 1150 if chicago(7, 15, 12) <= at < chicago(7, 15, 14) else 1000

    assert (
        by_the_day(with_a_rebound, chicago(7, 15), calls=[chicago(7, 15, 10)])("caiso-10-in-10").estimate.adjustment
        == 1
    )


def test_the_rules_for_short_and_odd_histories():
    def by_date(at):
        return (100 if at.day == 13 else 1000 + at.day) if at.hour >= 16 else 2000 if at.day == 15 else 1000

    week = by_the_day(by_date, chicago(7, 15), days=9, calls=[chicago(7, day, 20) for day in (6, 7, 8)])
    assert ([day.day for day in week("caiso-10-in-10").estimate.days], week("caiso-10-in-10").estimate.adjustment) == (
        [8, 9, 10, 13, 14],
        1.2,
    )
    assert [day.day for day in week("pjm-high-4-of-5").estimate.days] == [8, 9, 10, 14]
    with pytest.raises(Lacking, match="5 like days in the 45 before, and has 4"):
        week("ercot-middle-8-of-10")
    sunday = by_the_day(by_date, chicago(11, 8))("pjm-high-4-of-5")
    assert sunday.estimate.days == [date(2026, 10, 18), date(2026, 10, 25)]


def test_a_holiday_on_a_sunday_moves_and_one_on_a_saturday_does_not():
    days = [
        date(2027, 7, 5),
        date(2026, 7, 3),
        date(2026, 7, 4),
        date(2026, 7, 11),
        date(2026, 10, 12),
        date(2026, 5, 25),
    ]
    assert list(map(kind_of, days)) == [
        SUNDAY_OR_HOLIDAY,
        WEEKDAY,
        SUNDAY_OR_HOLIDAY,
        SATURDAY,
        WEEKDAY,
        SUNDAY_OR_HOLIDAY,
    ]


@pytest.mark.parametrize(
    ("claimed", "metered", "factor"),
    [
        ([50], [0], 0.9),
        ([600], [20], 0.06),
        ([400] * 20, [300] * 20, 0.75),
        ([200] * 10 + [600] * 2, [200] * 10 + [20] * 2, 0.05),
    ],
)
def test_claims_are_weighed_by_the_meters_doubt(claimed, metered, factor):
    assert claim_factor(np.array(claimed), np.array(metered), np.full(len(claimed), 50.0))[0] == pytest.approx(
        factor, abs=0.06
    )


def test_three_liars_are_found_out_and_paid_little():
    fleet = trust.fleet_of(synthetic_load(0), "three liars", 30, seed=0)
    (trusting, best, _), (delivered, _, paid) = (trust.play_case(fleet, 0, learns=learns) for learns in (False, True))
    assert (trusting[15:].sum() < 0.2 * best[15:].sum(), delivered[15:].sum() > 0.9 * best[15:].sum(), paid < 0.1) == (
        True,
    ) * 3


def test_a_metered_site_runs_all_that_it_put_off():
    run = metered_fleet(synthetic_load(0), 2, 48, 1.0, seed=0).start(0)
    outcomes = [run.step(np.full(2, t < 8)) for t in range(48)]
    assert (outcomes[0].saved_kwh > 0).all() and (outcomes[7].saved_kwh == 0).all()
    assert sum(each.net_kwh for each in outcomes) == pytest.approx([0, 0], abs=1e-6)
