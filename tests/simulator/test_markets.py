"""Each market's conventions, on synthetic files small enough to work out by hand."""

import json

import numpy as np
import pytest

from app.files.errors import InputError
from app.files.prices.reading import read_prices
from tests.simulator.test_price_files import facts, zipped

NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)\n"
PJM = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,total_lmp_rt,row_is_current\n"
SPP = "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP\n"
ERCOT = "Delivery Date,Hour Ending,Settlement Point,Settlement Point Price\n"
GRIDSTATUS = "Time,Interval Start,Interval End,Location,Location Type,Market,SPP\n"
ISONE = """"C","Day-Ahead Energy Market Hourly LMP Report"
"H","Date","Hour Ending","Location ID","Location Name","Location Type","Locational Marginal Price"
"H","Date","HE","String","String","String","Number"
{}"T","4 lines"
"""


def nyiso(day, *rows):
    return NYISO + "".join(f"{day} {at},WEST,1,{price},0\n" for at, price in rows)


def miso(day, first):
    hours = ",".join(f"HE {hour}" for hour in range(1, 25))
    prices = ",".join(str(first + hour) for hour in range(24))
    return (
        f"Real-Time Market LMPs\n{day}\n\nNode,Type,Value,{hours}\nX.HUB,Hub,LMP,{prices}\nX.HUB,Hub,MLC,{'1,' * 23}1\n"
    )


def isone(day, *hours):
    return ISONE.format("".join(f'"D","{day}","{hour}","4000",".H.HUB","HUB",{at}\n' for at, hour in enumerate(hours)))


def ercot(day, hours):
    return ERCOT + "".join(f"{day},{hour:02}:00,HB,{hour}\n" for hour in hours)


CASES = {
    "PJM keeps the current version, and tells namesakes apart": (
        PJM + "5/1/2025 4:00:00 AM,x,7,N,DOM,99,False\n5/1/2025 4:00:00 AM,x,7,N,DOM,1,TRUE\n"
        "5/1/2025 4:05:00 AM,x,7,N,DOM,2,True\n5/1/2025 4:00:00 AM,x,8,N,DOM,3,True\n"
        "5/1/2025 4:05:00 AM,x,8,N,DOM,4,True\n",
        "America/New_York", (["N (7)", "N (8)"], "2025-05-01T04:00:00+00:00", 5, [[1, 2], [3, 4]]),
    ),
    "NYISO's hours start, and 01:00 comes twice": (
        nyiso("11/02/2025", ("00:00", 1), ("01:00", 2), ("01:00", 3), ("02:00", 4)),
        "America/New_York", (["WEST"], "2025-11-02T04:00:00+00:00", 60, [[1, 2, 3, 4]]),
    ),
    "NYISO's real time ends, and is weighted by seconds": (  # 10 for 75 s and 30 for 225 s is 25
        nyiso("07/01/2025", ("00:05:00", 8), ("00:06:15", 10), ("00:10:00", 30), ("00:12:30", 2), ("00:20:00", 4)),
        "America/New_York", (["WEST"], "2025-07-01T04:00:00+00:00", 5, [[8, 25, 3, 4]]),
    ),
    "NYISO's real time when clocks go forward": (
        nyiso("03/09/2025", ("01:55:00", 1), ("03:00:00", 2), ("03:05:00", 3)),
        "America/New_York", (["WEST"], "2025-03-09T06:50:00+00:00", 5, [[1, 2, 3]]),
    ),
    "NYISO's real time without its seconds": (
        nyiso("7/1/2025", ("0:05", 8), ("0:05", 70), ("0:10", 30)),
        "America/New_York", (["WEST"], "2025-07-01T04:00:00+00:00", 5, [[8, 30]]),
    ),
    "MISO keeps standard time, also in two days joined": (
        miso("07/01/2025", 0) + miso("7/2/2025", 24),
        "EST", (["X.HUB"], "2025-07-01T05:00:00+00:00", 60, [list(range(48))]),
    ),
    "SPP's hours end in UTC": (
        SPP + "x,03/01/2025 07:00:00,AEC,SOUC,1\nx,03/01/2025 08:00:00,AEC,SOUC,2\n",
        "America/Chicago", (["AEC"], "2025-03-01T06:00:00+00:00", 60, [[1, 2]]),
    ),
    "SPP's real time is five minutes a file, also on the hour": (
        zipped(**{"b.csv": SPP + "x,03/01/2025 07:05:00,AEC,S,2\n", "a.csv": SPP + "x,03/01/2025 07:00:00,AEC,S,1\n"}),
        "America/Chicago", (["AEC"], "2025-03-01T06:55:00+00:00", 5, [[1, 2]]),
    ),
    "ISO New England in autumn": (
        isone("11/02/2025", "01", "02", "02X", "03"),
        "America/New_York", ([".H.HUB"], "2025-11-02T04:00:00+00:00", 60, [[0, 1, 2, 3]]),
    ),
    "ISO New England in spring, without hour 2": (
        isone("03/09/2025", "01", "03", "04"),
        "America/New_York", ([".H.HUB"], "2025-03-09T05:00:00+00:00", 60, [[0, 1, 2]]),
    ),
    "ERCOT's autumn day with hours 1 to 25": (
        ercot("11/02/2025", range(1, 26)),
        "America/Chicago", (["HB"], "2025-11-02T05:00:00+00:00", 60, [list(range(1, 26))]),
    ),
    "ERCOT's spring day with a row for the skipped hour": (
        ercot("03/09/2025", range(1, 25)),
        "America/Chicago", (["HB"], "2025-03-09T06:00:00+00:00", 60, [[1, 2, *range(4, 25)]]),
    ),
    "gridstatus drops the energy-weighted twins": (
        GRIDSTATUS + "".join(f"x,2025-07-01 00:00-05:00,2025-07-01 00:15-05:00,{rest}\n" for rest in (
            "LZ_WEST_EW,Load Zone Energy Weighted,RT,9", "LZ_WEST,Load Zone,RT,1")),
        "America/Chicago", (["LZ_WEST"], "2025-07-01T05:00:00+00:00", 15, [[1]]),
    ),
    "gridstatus for PJM": (
        "Interval Start,Interval End,Market,Location Id,Location Name,LMP\n" + "".join(
            f"2025-07-01 00:00-04:00,2025-07-01 01:00-04:00,DA,{rest}\n" for rest in ("1,AEP,36", "2,DOM,37")),
        "America/New_York", (["AEP", "DOM"], "2025-07-01T04:00:00+00:00", 60, [[36], [37]]),
    ),
    "a row that ends as it starts": (
        "Interval Start,Interval End,Price\n2025-03-09 01:00,2025-03-09 02:00,1\n"
        "2025-03-09 02:00,2025-03-09 03:00,0\n2025-03-09 03:00,2025-03-09 04:00,2\n",
        "America/Chicago", (["system"], "2025-03-09T07:00:00+00:00", 60, [[1, 2]]),
    ),
    "a time that repeats the end column": (
        "Datetime,Interval End,Price\n2025-07-01 00:15,2025-07-01 00:15,1\n2025-07-01 00:30,2025-07-01 00:30,2\n",
        "America/Chicago", (["system"], "2025-07-01T05:00:00+00:00", 15, [[1, 2]]),
    ),
    "a time that repeats the hour ending": (
        "Datetime,Hour Ending,Price\n2025-07-01 23:00,23,1\n2025-07-02 00:00,24,2\n",
        "America/Chicago", (["system"], "2025-07-02T03:00:00+00:00", 60, [[1, 2]]),
    ),
    "a time that starts the hour ending": (
        "Datetime,Hour Ending,Price\n2025-07-01 22:00,23,1\n2025-07-01 23:00,24,2\n",
        "America/Chicago", (["system"], "2025-07-02T03:00:00+00:00", 60, [[1, 2]]),
    ),
    "a market that goes from 60 to 15 minutes": (
        "Datetime,Price ($/MWh)\n" + "".join(
            f"2025-07-01 {at},{n}\n" for n, at in enumerate(("00:00", "01:00", "02:00", "02:15", "02:30"))),
        "America/Chicago", (["system"], "2025-07-01T05:00:00+00:00", 15, [[0, 0, 0, 0, 1, 1, 1, 1, 2, 3, 4]]),
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_each_market_is_read_by_its_own_conventions_and_clock(read, case):
    content, timezone, expected = CASES[case]
    prices = read(content)

    assert (facts(prices), prices.timezone) == (expected, timezone)
    assert any(timezone in note for note in prices.notes)


def test_nyiso_real_time_runs_through_the_repeated_hour_and_keeps_a_gap(read):
    hour = [f"01:{minute:02}:00" for minute in range(0, 60, 5)]
    stamps = [*hour, *hour[:3], "01:12:30", *hour[3:], "02:00:00", "02:15:00"]
    prices = read(nyiso("11/02/2025", *((at, 50 if at == "01:12:30" else 10) for at in stamps)))

    assert prices.starts_at(0).isoformat() == "2025-11-02T04:55:00+00:00"
    np.testing.assert_equal(prices.per_mwh[:, 0], [10] * 15 + [30] + [10] * 9 + [np.nan] * 2 + [10])


def test_several_files_are_one_series_and_an_option_says_that_stamps_end(sim, tmp_path):
    for name, hour in (("a.csv", 2), ("b.csv", 1)):
        (tmp_path / name).write_text(f"Datetime,Price\n2025-07-01 0{hour}:00Z,{hour}\n")

    for given in ([tmp_path], [tmp_path / "a.csv", tmp_path / "b.csv"]):
        found = json.loads(sim("inspect", "prices", *given, "--stamps", "end", "--json").stdout)
        assert (found["first"], found["last"]) == ("2025-07-01T00:00:00Z", "2025-07-01T01:00:00Z")
    (tmp_path / "c.csv").write_text("Datetime,Price\n2025-07-01 02:00Z,9\n")
    with pytest.raises(InputError, match=r"c\.csv, line 2: system has the price 9, and line 2 of .*a\.csv gives it 2"):
        read_prices(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (f"Datetime,Price {unit}\n2025-07-01 00:00,1\n2025-07-01 01:00,2\n", f"{naming}.* is not in US dollars")
            for unit, naming in [("(€/MWh)", "€"), ("(¢)", "¢"), ("[EUR/MWh]", "EUR"), ("($/kWh)", "kWh"), ("A$", "A")]
        ),
        ("Datetime,Price,Currency\n2025-07-01 00:00,1,USD\n2025-07-01 01:00,2,EUR\n", "line 3: 'EUR' is not in US"),
        ("Datetime,Price,Unit\n2025-07-01 00:00,1,$/MWh\n2025-07-01 01:00,2,$/MW\n", r"line 3: '\$/MW' is not in US"),
        ("Datetime,Price\n2025-07-01 00:00,€1\n", "line 2: '€1' is not in US"),
        ("Prices in GBP/MWh\nDatetime,Price\n2025-07-01 00:00,1\n", "line 1: .*GBP"),
        (PJM.replace("pnode_name", "name") + "1,2,3,4,5,6,7\n", "a location column, such as pnode_name;.*PJM, NYISO"),
        (SPP.replace("GMTIntervalEnd", "End of it") + "1,2,3,4,5\n", "a time column, such as GMTIntervalEnd"),
        (miso("", 1), "line 5: no date stands above the header"),
        (nyiso("07/01/2025", ("01:00", 1)), "give --stamps start or end"),
        (ercot("11/03/2025", [24, 25]), "line 3: the hour ending 25 cannot be: that day has 24 hours"),
        (
            zipped(
                **{"a.csv": nyiso("07/01/2025", ("00:00", 1), ("01:00", 1)), "b.csv": nyiso("07/01/2025", ("00:05", 1))}
            ),
            "mixes intervals of 5 and 60 minutes",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_in_doubt_or_in_another_unit_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
