import json
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest

from app.schemas.contexts import Context
from app.schemas.rounds import RoundRequest
from app.schemas.sites import SiteCreate
from simulator.client import ApiError, Connection, OperatorClient
from tests.operations.test_servers import until
from tests.support.api import MONDAY, OPERATOR_TOKEN, Program, connect, ok
from tests.support.places import flexcall, shared
from tests.support.plain_statement import meter_before_dollars


@pytest.fixture
def fall_back_day(tmp_path):
    """Synthetic hourly prices for a day of 25 hours and the next, with one price missing on the second."""
    hours = (
        [("11/02/2025", hour, "N") for hour in range(1, 25)]
        + [("11/02/2025", 2, "Y")]
        + [("11/03/2025", h, "N") for h in (1, 2, 3)]
    )
    rows = [
        f"{day},{hour},{flag},{zone},{hour * 3 - 5}"
        for day, hour, flag in hours
        for zone in ("LZ_$A$", "<b>LZ</b>")
        if (day, hour, zone) != ("11/03/2025", 2, "LZ_$A$")
    ]
    (path := tmp_path / "prices.csv").write_text(
        "\n".join(["DeliveryDate,HourEnding,DSTFlag,SettlementPoint,Price", *rows])
    )
    return path


def replayed(sim, server, out, *options):
    """Replay, hold the summary against the server's own records, and return both."""
    result = sim("replay", "--url", server.url, "--out", out, *options, FLEXCALL_OPERATOR_TOKEN=OPERATOR_TOKEN)
    assert result.exit_code == 0, result.stderr
    summary = json.loads((out / "summary.json").read_text())
    with connect(server) as client:
        rounds = Program(client, ok(client.get(f"/v1/programs/{summary['program']}"))).items("/rounds")
    made = [each for round_ in rounds for each in round_["activations"]]

    assert (summary["rounds"], summary["activations"]) == (len(rounds), len(made))
    for name in ("saved_kwh", "reward"):
        assert summary[name] == pytest.approx(sum(each.get(name, 0) for each in made))
    return summary, rounds, result


def test_a_day_is_a_local_day_and_the_report_opens_offline(sim, live, tmp_path, fall_back_day):
    summary, _, result = replayed(
        sim, live, tmp_path, "--prices", fall_back_day, "--days", 1, "--sites", 4, "--budget", 2
    )
    page = (tmp_path / "report.html").read_text()

    assert summary["rounds"] == 25
    assert 0.7 * summary["oracle_reward"] < summary["reward"] < 1.2 * summary["oracle_reward"]
    assert "jobs are synthetic" in result.stderr
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    assert (page.count("<img"), "<b>" in page, "&lt;b&gt;LZ" in page) == (2, False, True)


def test_unruly_sites_and_a_gap_still_settle_exactly(sim, live, shared_url, tmp_path, fall_back_day):
    habits = [
        "--decline-rate",
        0.2,
        "--silent-rate",
        0.1,
        "--late-rate",
        0.4,
        "--misreport-rate",
        0.2,
        "--limit",
        "max_calls_per_day=2",
    ]
    options = [
        "--prices",
        fall_back_day,
        "--policy",
        "adaptive-tw",
        "--prior",
        "support",
        "--states",
        "product",
        "--limited-share",
        0.5,
    ]
    summary, rounds, result = replayed(sim, live, tmp_path, *options, *habits)

    assert summary["rounds"] == 27
    assert "1 intervals get no round" in result.stderr
    assert {each["status"] for round_ in rounds for each in round_["activations"]} == {
        "reported",
        "declined",
        "requested",
    }
    assert {reason for round_ in rounds for reason in round_["skipped"]} >= {
        "stale",
        "max_calls_per_day",
        "price_not_positive",
    }
    assert flexcall(shared_url, "audit", "--program", summary["program"]).exit_code == 0


def test_the_backlog_model_with_bins_and_a_target_reports_net_dollars(sim, live, tmp_path, fall_back_day):
    options = [
        "--prices",
        fall_back_day,
        "--days",
        1,
        "--site-model",
        "backlog",
        "--states",
        "bins",
        "--target-kw",
        3000,
    ]
    summary, rounds, result = replayed(sim, live, tmp_path, *options)

    assert summary["net_reward"] < summary["reward"]
    assert "missed deadlines" in result.stdout
    assert rounds[5]["target_kw"] == 3000


def test_the_rows_in_memory_keep_the_terms_that_the_service_keeps(sim, live, shared_url, tmp_path, fall_back_day):
    """So largest-load, which draws no lots, earns the same live and in memory."""
    habits = ["--decline-rate", 0.2, "--limit", "max_calls_per_day=1", "--limit", "max_duration_minutes=180"]
    market = ["--prices", fall_back_day, "--day-ahead", fall_back_day, "--hold-back"]
    summary, rounds, _ = replayed(sim, live, tmp_path, "--policy", "largest-load", *habits, *market)
    assert 0 < summary["reward"] == pytest.approx(summary["largest_load_reward"])
    assert summary["reward"] <= summary["hindsight_reward"]
    assert (rounds[1]["skipped"], rounds[1]["activations"]) == ({"held_back": 8}, [])
    assert flexcall(shared_url, "audit", "--program", summary["program"]).exit_code == 0


def test_a_replay_with_a_liar_ends_in_a_statement_that_plain_arithmetic_confirms(sim, live, tmp_path, monkeypatch):
    kwh, post = defaultdict(dict), OperatorClient.post_readings

    def noting(self, readings):
        for each in readings:
            kwh[each.site][each.starts_at] = each.kwh
        post(self, readings)

    monkeypatch.setattr(OperatorClient, "post_readings", noting)
    options = ["--days", 1, "--sites", 2, "--liars", 1, "--baseline", "meter-before", "--call-above", 55]
    summary, rounds, _ = replayed(sim, live, tmp_path, *options)
    with connect(live) as client:
        (statement,) = ok(client.get(f"/v1/programs/{summary['program']}/statements"))["items"]
    assert {line["site"]: line["payment"] for line in statement["lines"]} == meter_before_dollars(rounds, kwh)
    assert 0 < summary["payment"] < summary["reward"] / 2


def test_real_jobs_on_real_prices(sim, live, tmp_path):
    files = [
        "--jobs",
        shared("data/jobs/gpu_training_jobs.csv"),
        "--prices",
        shared("data/prices/ercot_dam_zones_uri_2021_02.csv"),
    ]

    assert replayed(sim, live, tmp_path, *files, "--days", 1)[0]["rounds"] == 24


def test_a_replay_rides_out_a_crash_and_ends_as_if_there_were_none(sim, serve, tmp_path, fall_back_day):
    server = serve(f"sqlite:///{tmp_path / 'replay.db'}")
    options = ["--prices", fall_back_day, "--sites", 3, "--budget", 1]
    with ThreadPoolExecutor(1) as pool:
        crashed = pool.submit(replayed, sim, server, tmp_path / "crashed", *options)
        until(lambda: server.log.read_text().count("/rounds") > 4)
        server.kill()
        assert not crashed.done()
        server.launch()
        rounds = crashed.result()[1]

    assert rounds == replayed(sim, server, tmp_path / "unbroken", *options)[1]


@pytest.mark.parametrize(
    ("options", "token", "naming"),
    [
        ([], "", "FLEXCALL_OPERATOR_TOKEN"),
        ([], "wrong", "401"),
        (["--policy", "psychic"], OPERATOR_TOKEN, "there is no 'psychic'"),
        (["--policy", "random", "--prior", "support"], OPERATOR_TOKEN, "prior"),
        (["--limit", "max_calls=1"], OPERATOR_TOKEN, "max_calls"),
        (["--jobs", "missing.csv"], OPERATOR_TOKEN, "missing.csv"),
        (["--program", "a/b"], OPERATOR_TOKEN, "--program"),
    ],
)
def test_a_mistake_gets_a_clear_error(sim, live, tmp_path, options, token, naming):
    result = sim("replay", "--url", live.url, "--out", tmp_path, *options, FLEXCALL_OPERATOR_TOKEN=token)

    assert result.exit_code == 1
    assert naming in result.stderr.splitlines()[-1]


def test_the_client_retries_what_may_pass_and_nothing_else(monkeypatch):
    answers = [
        httpx.ConnectError("down"),
        httpx.Response(503, headers={"Retry-After": "7"}),
        httpx.Response(200, json={}),
    ]
    answers += [httpx.Response(409, json={"detail": "taken"}, headers={"Content-Type": "application/problem+json"})]
    pauses = []

    def handle(_request):
        if isinstance(answer := answers.pop(0), Exception):
            raise answer
        return answer

    monkeypatch.setattr("time.sleep", pauses.append)
    with Connection("http://127.0.0.1") as connection:
        connection._http = httpx.Client(base_url="http://127.0.0.1", transport=httpx.MockTransport(handle))
        assert OperatorClient(connection, "p", "t").program_exists()
        with pytest.raises(ApiError, match="409: taken"):
            OperatorClient(connection, "p", "t").create_program()
    assert [int(pause) for pause in pauses] == [0, 7]


def test_the_client_corrects_cancels_and_recovers_tokens_that_were_lost(live):
    with Connection(live.url) as connection:
        operator = OperatorClient(connection, "client", OPERATOR_TOKEN)
        operator.create_program(states={"queue_positions": 2})
        operator.enrol([SiteCreate(id="a")])
        (site,) = operator.enrol([SiteCreate(id="a")])
        for start in (MONDAY, MONDAY + timedelta(hours=1)):
            site.post_context(Context(observed_at=start, power_kw=100, queue_position=0))
            operator.open_round(RoundRequest(starts_at=start, budget=1))
        assert [each.round for each in site.news()] == [1, 2]
        site.report(1, saved_kwh=5)
        operator.cancel_round(2)

        assert [(each.round, each.status) for each in site.news(wait_seconds=5)] == [(2, "cancelled")]
        assert (site.correct(1, saved_kwh=7).version, site.posterior().reports) == (2, 1)
