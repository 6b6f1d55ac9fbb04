import gzip
import io
import json
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from app.files.errors import InputError
from app.files.prices import reading as price_reader
from tests.support.places import shared

# Synthetic, in the layout of ERCOT's day-ahead report, on a night when clocks went back.
ERCOT = """Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price
11/02/2025,01:00,N,Café_HUB,10.5
11/02/2025,02:00,Y,Café_HUB,1234.25
11/02/2025,02:00,N,Café_HUB,-20.75
11/02/2025,03:00,N,Café_HUB,40
"""


def facts(prices):
    return prices.locations, prices.starts_at(0).isoformat(), prices.interval_minutes, prices.per_mwh.T.tolist()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


HEADER, DAY = ERCOT.splitlines()[0].split(","), datetime(2025, 11, 2)  # noqa: DTZ001
WORKBOOK = workbook(
    [
        ["Prices for November"],
        [],
        HEADER,
        [DAY, time(1), "N", "Café_HUB", 10.5],
        [DAY, timedelta(hours=2), "N", "Café_HUB", -20.75],
    ],
    [HEADER, ["11/02/2025", "02:00", "Y", "Café_HUB", 1234.25], [DAY, 3, False, "Café_HUB", "40"]],
    [["Notes", "none"]],
)
SAVED_AS = {
    "clean": ERCOT,
    "bom and crlf": "\ufeff" + ERCOT.replace("\n", "\r\n"),
    "old mac": ERCOT.replace("\n", "\r"),
    "utf-16 with tabs": ERCOT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": ERCOT.encode("utf-16-le"),
    "cp1252": ERCOT.encode("cp1252"),
    "decomposed accents": ERCOT.replace("é", "e\u0301"),
    "decimal commas": "sep=;\n" + ERCOT.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted money": ERCOT.replace("1234.25", '"$1,234.25"').replace("-20.75", "(20.75)"),
    "titles and blanks": "Report, of a kind\n\n" + ERCOT.replace("\n", "\n,,,,\n  \n", 2),
    "letter case": ERCOT.replace(ERCOT.splitlines()[0], ERCOT.splitlines()[0].upper().replace(" ", "_")).replace(
        ",Y,", ",y,"
    ),
    "two downloads joined": ERCOT + ERCOT,
    "german dates": ERCOT.replace("11/02/2025", "02.11.2025"),
    "gzip": gzip.compress(ERCOT.encode()),
    "zip": zipped(**{"report.csv": ERCOT, "__MACOSX/._report.csv": "\0junk", "terms.pdf": "%PDF"}),
    "xlsx": WORKBOOK,
    "zipped xlsx": zipped(**{"year.xlsx": WORKBOOK}),
    "gridstatus": "Time,Interval Start,Interval End,Location,Location Type,Market,SPP\n"
    + "".join(
        f"x,2025-11-02 {start},2025-11-02 {end},Café_HUB,Trading Hub,DAY_AHEAD_HOURLY,{price}\n"
        for start, end, price in [
            ("00:00:00-05:00", "01:00:00-05:00", 10.5),
            ("01:00:00-05:00", "01:00:00-06:00", -20.75),
            ("01:00:00-06:00", "02:00:00-06:00", 1234.25),
            ("02:00:00-06:00", "03:00:00-06:00", 40),
        ]
    ),
    "a twelve-hour clock with no flag": "Date,price,zone\n"
    + "".join(
        f"11/2/2025 {hour}:00:00 AM,{price},Café_HUB\n"
        for hour, price in [(12, 10.5), (1, -20.75), (1, 1234.25), (2, 40)]
    ),
    "oasis": "INTERVALSTARTTIME_GMT,NODE,LMP_TYPE,MW\n2025-11-02T05:00:00-00:00,Café_HUB,MCC,3\n"
    + "".join(
        f"2025-11-02T0{hour}:00:00-00:00,Café_HUB,LMP,{price}\n"
        for hour, price in [(8, 40), (5, 10.5), (7, 1234.25), (6, -20.75)]
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved_a_file_reads_the_same(read, form):
    assert facts(read(SAVED_AS[form])) == (["Café_HUB"], "2025-11-02T05:00:00+00:00", 60, [[10.5, -20.75, 1234.25, 40]])


def test_quarter_hours_end_their_hour_and_the_plain_load_zone_price_wins(read):
    header = (
        "deliveryDate,deliveryHour,deliveryInterval,settlementPoint,settlementPointType,settlementPointPrice,DSTFlag\n"
    )
    prices = read(
        header + "2026-01-02,1,1,LZ_X,LZEW,9,False\n2026-01-02,1,1,LZ_X,LZ,2,False\n2026-01-01,24,4,LZ_X,LZ,1,False\n"
    )

    assert facts(prices) == (["LZ_X"], "2026-01-02T05:45:00+00:00", 15, [[1, 2]])


def test_a_wide_sheet_names_data_centers_and_may_be_in_another_zone(read):
    text = "title\nDate,Data Center,Settlement.Point.Name,00:00,00:15\n2026-06-11,B,LZ_W,1,2\n2026/6/11,A,LZ_W,3,4\n"

    assert facts(read(text, timezone="Europe/Paris")) == (["A", "B"], "2026-06-10T22:00:00+00:00", 15, [[3, 4], [1, 2]])


def test_days_are_local_and_sites_take_load_zones_first(read):
    rows = [
        f"03/{day:02}/2026,{hour},N,{place},1"
        for day in (8, 9)
        for hour in range(1, 25)
        for place in ("A_RN", "HB_X", "LZ_Z")
    ]
    prices = read("\n".join([",".join(HEADER), *(row for row in rows if not row.startswith("03/08/2026,3,"))]))

    assert (len(prices.first_days(1)), len(prices.first_days(5)), prices.gaps()) == (23, 47, [])
    assert [prices.locations[column] for column in prices.columns_for(4)] == ["LZ_Z", "HB_X", "A_RN", "LZ_Z"]


@pytest.mark.parametrize(
    "damage", [ERCOT.replace("-20.75", ""), ERCOT.replace("11/02/2025,02:00,N,Café_HUB,-20.75\n", "")]
)
def test_a_gap_is_reported_and_never_filled(sim, tmp_path, damage):
    (path := tmp_path / "gap.csv").write_text(damage)
    result = sim("inspect", "prices", path, "--json")

    assert json.loads(result.stdout)["gaps"] == [
        {"location": "Café_HUB", "from": "2025-11-02T06:00:00Z", "intervals": 1}
    ]
    assert "none is filled in" in result.stderr
    assert "in a gap" in sim("inspect", "prices", path, "--at", "2025-11-02T06:30:00Z").stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ERCOT.replace("40\n", "n/a\n"), "line 5: the price 'n/a' is not a number"),
        (ERCOT.replace("10.5", "NaN"), "line 2: the price 'NaN' is not a number"),
        (ERCOT.replace("10.5", "10,5"), "line 2: it has 6 cells"),
        (ERCOT.replace(",Y,", ",N,"), "line 4: Café_HUB has the price -20.75, and line 3 gives it 1234.25"),
        (ERCOT.replace("03:00", "25:00"), "line 5: the hour"),
        (ERCOT.replace(",Y,", ",maybe,"), "line 3: the repeated-hour flag"),
        (ERCOT.replace("11/02/2025,03", "02/30/2025,03"), "line 5: the time '02/30/2025' is not a date"),
        ("Datetime,Price\n2026-03-08 01:00,1\n2026-03-08 02:00,2\n", "line 3: .* does not exist in America/Chicago"),
        (ERCOT.replace("Settlement Point Price", "Cost"), "line 1: found no header with a price column"),
        (
            "Datetime,Price\n01/02/2025 00:00,1\n01/02/2025 01:00,2\n",
            "line 2: the date '01/02/2025 00:00' could have its month or its day first",
        ),
        (
            "Datetime;Price\n2025-01-02 00:00;1,234\n2025-01-02 01:00;2\n",
            "line 2: the price '1,234' could be in thousands",
        ),
        (
            "Datetime,Price\n" + "".join(f"2025-01-02 {at},1\n" for at in ("00:00", "01:00", "02:00", "02:20")),
            "line 5: this time is off",
        ),
        ("", "holds no prices"),
        (ERCOT.encode() + ERCOT.splitlines()[1].encode("cp1252"), "line 6: the file is UTF-8 but for a byte"),
        (SAVED_AS["oasis"].replace("MCC", "LPM"), "line 2: the type 'LPM'"),
        (gzip.compress(ERCOT.encode())[:-9], "cannot be read"),
        (zipped(**{"xl/workbook.xml": "<"}), "the workbook is damaged"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_or_ambiguous_file_gets_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_a_file_leaves_in_doubt(read):
    prices = read(
        "Datetime;Price\n01/02/2025 00:00;1,234\n01/02/2025 01:00;2\n", decimal=",", date_order="dmy", timezone="UTC"
    )

    assert facts(prices) == (["system"], "2025-02-01T00:00:00+00:00", 60, [[1.234, 2]])


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(**{"a.csv": data}), lambda data: gzip.compress(gzip.compress(data))]
)
def test_a_file_is_held_to_its_limit_once_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(price_reader, "MOST_BYTES", 2**20)

    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        read(pack(ERCOT.encode() * 20_000))


@pytest.mark.parametrize(("filler", "message"), [(b"\n", "10,000,000 lines"), (b"0", "a line longer")])
def test_a_bomb_under_the_size_limit_is_refused_too(read, filler, message):
    with pytest.raises(InputError, match=message):
        read(gzip.compress(filler * 12_000_000))


def test_real_files_give_their_expected_readings(sim):
    for name, expected in json.loads(shared("data/expected.json").read_text()).items():
        at = ["--location", expected.pop("location"), "--at", expected.pop("at")] if "at" in expected else []
        found = json.loads(sim("inspect", name.partition("/")[0], shared(f"data/{name}"), "--json", *at).stdout)

        assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-4), name
