import json
import zipfile

import pytest
from typer.testing import CliRunner

from app.clock import from_us
from app.files.errors import InputError
from app.files.meters.reading import read_meters
from app.files.meters.units import unit_in
from app.files.tables import ReadOptions
from simulator.cli import cli
from tests.support.places import shared

FEED = """<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{}</feed>"""
CHANNEL = """
<entry><link rel="self" href="RT/{flow}"/><content><e:ReadingType><e:flowDirection>{flow}</e:flowDirection>
  <e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>{uom}</e:uom></e:ReadingType></content></entry>
<entry><link rel="self" href="MR/{flow}"/><link rel="related" href="RT/{flow}"/>
  <content><e:MeterReading/></content></entry>
<entry><link rel="up" href="MR/{flow}/IntervalBlock"/><content><e:IntervalBlock><e:IntervalReading>
  <e:timePeriod><e:duration>900</e:duration><e:start>1783296000</e:start></e:timePeriod><e:value>{value}</e:value>
</e:IntervalReading></e:IntervalBlock></content></entry>"""


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None, **options):
        (path := tmp_path / "meter.csv").write_text(content)
        found = read_meters(path, ReadOptions(**options), unit)
        return [
            (f"{from_us(start):%d %H:%M:%S}".removesuffix(":00"), (end - start) // 10**6, round(kwh, 6))
            for (_, start, end, *_), kwh in zip(found.spans.tolist(), found.kwh.tolist(), strict=True)
        ]

    return read


def test_every_reference_file():
    for name, expected in json.loads(shared("data/meters/expected.json").read_text()).items():
        arguments = ["inspect", "meters", str(shared(f"data/meters/{name}")), "--json", *expected.pop("options", [])]
        assert json.loads(CliRunner().invoke(cli, arguments).stdout) == expected | {
            "kwh": pytest.approx(expected["kwh"], abs=1e-3)
        }


def test_a_logger_that_drifts_is_unbroken_but_for_its_gap(read):
    seconds = [0, 301, 599, 903, 1200, 90_000, 90_300]
    found = read("ts;Power (kW)\n" + "".join(f"{1783296000 + each};3600,0\n" for each in seconds))
    assert [(length, kwh) for _, length, kwh in found] == [(each, each) for each in (301, 298, 304, 297, 300, 300, 300)]


def test_stamps_may_end_their_intervals_and_a_header_may_be_missing(read):
    rows = "2026-07-06T00:15:00.000Z,5\n2026-07-06T00:30:00.000Z,6\n"
    expected = [("06 00:00", 900, 5), ("06 00:15", 900, 6)]
    assert read(rows, "kWh", stamps="end") == read("Interval End,kWh\n" + rows) == expected


def test_texas_writes_both_changes_of_the_clocks_its_own_way(read):
    header = "ESIID,USAGE_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,CONSUMPTION_SURPLUSGENERATION\n"
    rows = [
        "03/08/2026,01:45,02:00,1",
        "03/08/2026,02:00,02:15,",
        "11/01/2026,01:45,02:00,2",
        "11/01/2026,02:00,01:15,3",
        "11/01/2026,01:15,01:30,4",
        "11/01/2026,23:45,00:00,5",
    ]
    text = (
        header
        + "".join(f"'01,{row},Consumption\n" for row in rows)
        + "'01,11/01/2026,23:45,00:00,1.5,Surplus Generation\n"
    )
    assert read(text) == [
        ("08 07:45", 900, 1),
        ("01 06:45", 900, 2),
        ("01 07:00", 900, 3),
        ("01 07:15", 900, 4),
        ("02 05:45", 900, 3.5),
    ]


def test_green_button_csv_with_a_preamble_and_solar(read):
    text = "Name,A\nStart date,1/15/25\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST\n"
    assert read(text + "Electric usage,1/15/25,0:00,0:14,2,0.5,$1\n", timezone="UTC") == [("15 00:00", 900, 1.5)]


def test_green_button_xml_nets_its_channels_even_in_a_zip(tmp_path):
    channels = [(1, 3, 72, 5), (19, -3, 72, 1_500_000), (4, 0, 169, 9)]
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        body = "".join(
            CHANNEL.format(flow=flow, power=power, uom=uom, value=value) for flow, power, uom, value in channels
        )
        archive.writestr("usage.xml", FEED.format(body))
    assert read_meters(path).kwh.tolist() == [3.5]


@pytest.mark.parametrize(
    ("content", "unit", "naming"),
    [
        ("time,total\n1783296000,5\n1783296060,5\n", None, "line 1: the unit of 'total' is not stated; give --unit"),
        ("time,kW\n1783296000,5\n1783296060,5\n", "kWh", "another unit than --unit"),
        ("time,kW\n1783296000,5\n1783296060,5\n", "BTU", "--unit"),
        ("time,a_kw,b_kw\n1783296000,5,6\n", None, "could be the load"),
        ("time,kW\n1783296000,5\n", None, "only one time"),
        ("time,kW\n1783296000,5\n1783296060,five\n", None, "line 3"),
        ("time,kW\n1783296000,5\nsoon,5\n", None, "line 3: the time 'soon'"),
        ("time,kW\n1783296000,5\n1783296060,5\n1783296000,6\n", None, "line 4: this reading overlaps another"),
        ("time,kWh\n" + "".join(f"{1783296000 + 60 * n},{n}\n" for n in range(60)), None, "register"),
        ('<!DOCTYPE feed [<!ENTITY a "b">]><feed>&a;</feed>', None, "entities"),
        (FEED.format(CHANNEL.format(flow=1, power=0, uom=72, value="x")), None, "reading 1: its value 'x'"),
        (FEED[:-3], None, "damaged"),
    ],
)
def test_what_is_in_doubt_is_refused_by_name(read, content, unit, naming):
    with pytest.raises(InputError) as error:
        read(content, unit)
    assert naming in str(error.value)


@pytest.mark.parametrize(
    ("heading", "unit"), [("K W", "kW"), ("use, kW h", "kWh"), ("kW·h", "kWh"), ("M_W_H", "MWh"), ("rack W", "W")]
)
def test_a_gap_inside_a_unit_does_not_change_it(heading, unit):
    assert unit_in(heading).name == unit
