import gzip
import json
import threading
from datetime import datetime

import pytest
from sqlalchemy import text

from app.dispatch.audit.replaying import audit
from app.dispatch.errors import Invalid
from app.dispatch.installation import archiving
from tests.support.api import Api, connect, live_a_little, ok, refused
from tests.support.places import flexcall


@pytest.fixture
def database(client):
    return client.app.state.services.database


@pytest.fixture
def program(api):
    program = api.program("abcd")
    live_a_little(program, range(12))
    return program


def tamper(database, program, statement):
    mine = f"program_pk = (SELECT pk FROM programs WHERE id = '{program.id}')"
    with database.write() as connection:
        assert connection.execute(text(statement.format(mine=mine))).rowcount


def test_an_honest_history_of_every_kind_of_fact_shows_no_difference(program, shared_url):
    result = flexcall(shared_url, "audit", "--program", program.id)

    assert (result.exit_code, result.stdout) == (0, f"{program.id}: 12 rounds replayed, no differences\n")


@pytest.mark.parametrize(
    ("statement", "naming"),
    [
        ("DELETE FROM savings WHERE {mine} AND slot = 0", "learned savings of a"),
        ("UPDATE sighting_blocks SET moves = substr(moves, 13) WHERE {mine}", "learned moves of a"),
        ("UPDATE sighting_blocks SET cells = substr(cells, 1, 7) WHERE {mine}", "learned moves of a, b, c, d"),
        ("DELETE FROM watches WHERE {mine} AND slot = 0", "watch for a change of a"),
        ("DELETE FROM priors WHERE {mine}", "prior of a"),
        ("UPDATE usage SET calls_in_day = 77 WHERE {mine}", "use of limits of b"),
    ],
)
def test_a_damaged_summary_is_named_and_repaired(database, program, statement, naming):
    before = [program.posterior(site) for site in "abcd"]
    tamper(database, program, statement)
    found = audit(database, program.id)

    assert (found.is_sound, found.in_facts, len(found.in_summaries)) == (False, [], 1)
    assert naming in found.in_summaries[0]
    assert audit(database, program.id, repair=True).is_sound
    assert audit(database, program.id).in_summaries == []
    assert [program.posterior(site) for site in "abcd"] == before


@pytest.mark.parametrize(
    ("statement", "naming"),
    [
        (
            "UPDATE reports SET saved_kwh = 5000 WHERE {mine} AND round = 1 AND saved_kwh = 90",
            "round 1: the activation of",
        ),
        ("UPDATE activations SET reward = 99 WHERE {mine} AND round = 4", "has another reward"),
        ("UPDATE activations SET status = 'accepted' WHERE {mine} AND status = 'declined'", "has another status"),
        (
            "UPDATE contexts SET power_kw = 1 WHERE {mine} AND slot = 2",
            "saw other contexts or prices than are stored for c",
        ),
        ("UPDATE sites SET capacity_kw = 1 WHERE {mine} AND slot = 3", "terms of d"),
        ("DELETE FROM journal WHERE {mine} AND revision = 6", "journal entry 6 is missing"),
        (
            "UPDATE rounds SET request = (SELECT request FROM rounds WHERE {mine} AND"
            " round = 5) WHERE {mine} AND round = 1",
            "round 1",
        ),
    ],
)
def test_altered_facts_are_named_and_no_repair_hides_them(database, program, statement, naming):
    tamper(database, program, statement)
    found = audit(database, program.id, repair=True)

    assert not found.is_sound
    assert any(naming in difference for difference in found.in_facts), found.in_facts


def test_a_decision_made_from_a_damaged_posterior_is_named(database, api):
    program = api.program("ab")
    for t in range(4):
        program.round(t, 2)
        ok(
            program.post(
                "/reports",
                {"reports": [{"site": s, "round": t + 1, "saved_kwh": kwh} for s, kwh in (("a", 10), ("b", 200))]},
            )
        )
    tamper(database, program, "DELETE FROM savings WHERE {mine}")
    program.round(4)

    assert audit(database, program.id).in_facts == ["round 5 is decided otherwise for a, b"]


def test_archived_sheets_are_audited_from_their_files_and_the_books_without(database, program, shared_url, tmp_path):
    def run(command, *arguments):
        return flexcall(shared_url, command, "--program", program.id, *arguments)

    settled = program.items("/settlement")
    for t in (3, 8):
        files = "--out", tmp_path / f"contexts-{t}", "--score-sheets", tmp_path / f"sheets-{t}"
        assert f"Moved {3 if t == 3 else 5} score sheets" in run("archive", "--before", program.time(t), *files).stdout
    refused(program.get("/rounds/8/scores"), 409, "archived")
    assert (len(program.items("/rounds/9/scores")), program.items("/settlement")) == (4, settled)

    earlier, later = (("--score-sheets", tmp_path / f"sheets-{t}") for t in (3, 8))
    assert "12 rounds replayed, no differences" in run("audit", *later, *earlier).stdout
    assert "sheet of round 1 is archived, and in no file" in run("audit", *later).output
    assert "cannot be read as an archive" in run("audit", "--score-sheets", tmp_path / "contexts-3").output
    assert ((alone := run("audit")).exit_code, "8 score sheets are archived" in alone.stdout) == (0, True)
    tamper(database, program, "UPDATE reports SET saved_kwh = 5000 WHERE {mine} AND round = 1")
    assert "round 1: the activation of" in audit(database, program.id).in_facts[0]


def test_archived_contexts_are_in_the_file_and_the_audit_still_holds(database, program, shared_url, tmp_path):
    target = tmp_path / "old.jsonl.gz"
    result = flexcall(shared_url, "archive", "--program", program.id, "--before", program.time(8), "--out", target)
    lines = [json.loads(line) for line in gzip.decompress(target.read_bytes()).splitlines()]
    found = audit(database, program.id)

    assert "Moved 32 contexts" in result.stdout
    assert [(line["site"], line["observed_at"]) for line in lines] == [
        (s, program.time(t)) for t in range(8) for s in "abcd"
    ]
    assert (found.is_sound, found.rounds, found.rounds_without_contexts) == (True, 12, 8)
    assert (
        archiving.archive_contexts(database, program.id, datetime.fromisoformat(program.time(9)), tmp_path / "next.gz")
        == 4
    )
    with pytest.raises(Invalid, match="never overwritten"):
        archiving.archive_contexts(database, program.id, datetime.fromisoformat(program.time(10)), target)
    with pytest.raises(Invalid, match="may still be needed"):
        archiving.archive_contexts(database, program.id, datetime.fromisoformat(program.time(12)), tmp_path / "new.gz")


def test_a_backup_taken_under_load_restores_and_goes_on(serve, tmp_path):
    url, copy = f"sqlite:///{tmp_path / 'live.db'}", tmp_path / "copy.db"
    busy, enough = threading.Event(), threading.Event()
    with connect(serve(url)) as client:
        program = Api(client).program("abcd")
        live_a_little(program, range(6))

        def load():
            for t in range(6, 2000):
                program.round(t)
                busy.set()
                if enough.is_set():
                    return

        (loading := threading.Thread(target=load)).start()
        assert busy.wait(60)
        result = flexcall(url, "backup", copy)
        enough.set()
        loading.join()
        original = program.items("/rounds")

    assert result.exit_code == 0
    assert "never overwritten" in flexcall(url, "backup", copy).stderr
    assert flexcall(f"sqlite:///{copy}", "audit").exit_code == 0
    with connect(serve(f"sqlite:///{copy}")) as client:
        restored = program.through(client).items("/rounds")
        assert 6 < len(restored) <= len(original)
        assert restored == original[: len(restored)]
        live_a_little(program.through(client), range(3000, 3003))
