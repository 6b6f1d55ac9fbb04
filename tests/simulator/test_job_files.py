import gzip
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.files.errors import InputError
from app.files.prices.reading import read_prices
from simulator.readers.fleets import read_fleets
from simulator.readers.jobs import read_jobs
from tests.simulator.test_price_files import SAVED_AS

# All synthetic.
AZURE = """v1,s,d,0,7200,99.5,50.0,80.1,Interactive,4,8
v2,s,d,3600,5400,99.5,100,80.1,Unkown,>24,>64
v3,s,d,0,1800,99.5,50.0,80.1,Delay-insensitive,1,2
v4,s,d,0,7200,99.5,9.99,80.1,Delay-insensitive,2,2
v5,s,d,0,3600,99.5,10,80.1,Delay-insensitive,1,2
"""
PLAIN = "job_id,power_kw,core_hours,utilization,interactive,operation_type\nj1,1.5,2,0.5,true,bert\nj2,0.25,4,,,vgg\n"
DCGM = """Node,gpu_id,id_job,energyconsumed_joules,powerusage_watts_avg,smutilization_pct_avg,totalexecutiontime_sec
n1,0,11,720000,200,80,3600
n1,1,11,360000,100,40,3600
n2,0,12,90000,,10,1800
n2,1,13,0,0,0,0
"""
FLEET = {"budget": 1, "discount": 0.9, "reward_noise": 0, "fleets": [{"sites": [{"start": 0, "states": [
    {"saved_kwh": 1, "power_kw": 2, "passive": {"0": 1}, "active": {"0": 1}},
]}]}]}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "dcgm.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_jobs(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        AZURE,
        gzip.compress(AZURE.encode()),
        "Azure VMs\n\n" + AZURE.upper().replace(",", ";").replace(".", ","),
        "a,b,c,d,e,f,g,h,i,j,k\n" + AZURE,
    ],
    ids=["clean", "gzip", "titled with decimal commas", "with a header"],
)
def test_azure_by_hand(read, content):
    jobs = read(content)

    assert (jobs.rows, jobs.dropped) == (5, {"under 1 core-hour": 1, "under 10% average CPU": 1})
    assert jobs.core_hours.tolist() == [8, 15, 1]
    assert 1000 * jobs.power_kw == pytest.approx([4 * 7.5, 30 * 10, 3 + 4.5 / 5])
    np.testing.assert_array_equal(jobs.interactive, [1, np.nan, 0])


def test_the_plain_layout_leaves_unmeasured_columns_unknown(read):
    jobs = read(PLAIN + "Total,1.75,6,,,\n")

    np.testing.assert_array_equal(
        [jobs.power_kw, jobs.core_hours, jobs.utilization, jobs.interactive],
        [[1.5, 0.25], [2, 4], [0.5, np.nan], [1, np.nan]],
    )
    assert len(read("Core Hours,Power (kW)\n1,2\n")) == 1


def test_supercloud_adds_up_each_jobs_gpus_and_takes_its_labels(read, tmp_path):
    assert len(set(read(DCGM).kind)) == 1
    (tmp_path / "labelled_jobids.csv").write_text("id_job,model\n11,resnet50\n")
    jobs = read(DCGM)

    assert (jobs.rows, jobs.dropped, len(set(jobs.kind))) == (4, {"no measured power or run time": 1}, 2)
    np.testing.assert_allclose([jobs.power_kw, jobs.core_hours, jobs.utilization], [[0.3, 0.05], [2, 0.5], [0.6, 0.1]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AZURE.replace("Interactive", "Interactiv"), "line 1: the category"),
        (AZURE.replace("3600,5400", "5400,3600"), "line 2: the VM is deleted before"),
        (AZURE.replace("9.99", "#REF!"), "line 4: the average CPU '#REF!' is not a number"),
        (AZURE[:-25], "line 5: the category"),
        (PLAIN.replace("0.25", "-1"), "line 3: power_kw '-1' is not from 0"),
        (PLAIN.replace("0.25", ""), "line 3: power_kw is empty"),
        (PLAIN.replace("0.25", "$"), "is not a number"),
        (PLAIN.replace("power_kw", "watts"), "line 1: found no header"),
        (PLAIN.splitlines()[0], "holds no jobs"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_broken_trace_gets_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"start": 0', '"start": 1', "sites.0"), ('"0": 1', '"0": 0.5', "add up to 1"), ("0.9", "1", "discount")],
)
def test_a_broken_fleet_file_gets_its_place(tmp_path, old, new, message):
    (path := tmp_path / "fleet.json").write_text(json.dumps(FLEET).replace(old, new))

    with pytest.raises(InputError, match=message):
        read_fleets(path)


SEEDS = [
    each if isinstance(each, bytes) else each.encode()
    for each in (AZURE, PLAIN, DCGM, json.dumps(FLEET), *SAVED_AS.values())
]
SCRAPS = st.sampled_from(
    [b"", b",", b'"', b"\n", b"\0", b";", b"-", b"9" * 30, b"1e999", b"nan", b"24:00", b"+99:00", b"\xff", b"0"]
) | st.binary(max_size=4)


@settings(max_examples=500)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS), min_size=1, max_size=4))
def test_no_damage_to_a_file_gives_anything_but_a_sound_reading_or_a_clear_error(tmp_path_factory, content, edits):
    for place, removed, scrap in edits:
        at = int(place * len(content))
        content = content[:at] + scrap + content[at + removed :]
    (path := tmp_path_factory.getbasetemp() / "fuzzed").write_bytes(content)

    with suppress(InputError):
        prices = read_prices(path)
        assert prices.per_mwh.shape == (len(prices), len(prices.locations))
        assert np.isfinite(prices.per_mwh).any()
        assert not np.isinf(prices.per_mwh).any()
    with suppress(InputError):
        jobs = read_jobs(path)
        assert (np.isfinite(jobs.power_kw) & (jobs.power_kw >= 0) & (jobs.core_hours >= 0)).all()
    with suppress(InputError):
        assert all(np.allclose(fleet.transitions.sum(axis=-1), 1) for fleet in read_fleets(path).fleets)


def test_slurm_jobs_are_read_without_their_steps(read):
    jobs = read(
        "JobID|Partition|AllocTRES|Elapsed|ConsumedEnergy|TotalCPU\n"
        "7|gpu|cpu=10,mem=1G|1-01:00:00|180.00M|\n"  # 180 MJ over 25 hours is 2 kW
        "7.batch||cpu=10|1-01:00:00|170.00M|\n"
        "7||cpu=10|1-01:00:00|10.00M|\n"  # the step 7.0, as a spreadsheet saves it
        "8_1|cpu|billing=4,cpu=4|00:30:00|0|01:00:00\n"  # half load is 7.5 W a core
        "9|cpu||00:00:00||00:00.000\n"
    )

    assert (jobs.rows, jobs.dropped) == (5, {"a step of a job": 2, "never ran": 1})
    assert (jobs.core_hours.tolist(), jobs.power_kw.tolist()) == ([250, 2], pytest.approx([2, 0.03]))
