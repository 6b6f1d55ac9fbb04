"""A database that is locked, full or gone gives 503, and the service recovers by itself."""

import resource
import socket
import threading
from contextlib import contextmanager, suppress

import pytest
from sqlalchemy import make_url, text

from tests.support.api import Api, called, connect, ok, refused
from tests.support.places import flexcall, new_database, opened

IMPATIENT = {"FLEXCALL_LOCK_TIMEOUT_SECONDS": "0.3"}


def unavailable(response):
    refused(response, 503)
    assert int(response.headers["retry-after"]) >= 1


def test_a_long_held_lock(empty_url, serve):
    with connect(serve(empty_url, environment=IMPATIENT)) as client, opened(empty_url) as other:
        program = Api(client).program()
        program.observe(0)
        with other.write() as connection:
            connection.execute(text("UPDATE programs SET clock = clock"))
            unavailable(program.open(0))
            assert program.items("/rounds") == []
            if other.is_sqlite:  # on PostgreSQL only this program is held up
                unavailable(client.get("/readyz"))

        ok(client.get("/readyz"))
        assert ok(program.open(0), 201)["round"] == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits on another process need Linux")
def test_a_full_disk_under_sqlite(serve, tmp_path):
    server = serve(url := f"sqlite:///{tmp_path / 'full.db'}", environment={"FLEXCALL_LOG_LEVEL": "error"})
    with connect(server) as client:
        program = Api(client).program()
        program.observe(0)
        unlimited = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(
            server.process.pid, resource.RLIMIT_FSIZE, ((tmp_path / "full.db-wal").stat().st_size, unlimited[1])
        )
        unavailable(program.open(0))
        unavailable(
            program.post("/sites/a/context", {"observed_at": program.time(1), "power_kw": 1, "queue_position": 0}, "a")
        )
        unavailable(client.get("/readyz"))
        assert (client.get("/healthz").status_code, program.items("/rounds")) == (200, [])

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
        ok(client.get("/readyz"))
        assert called(ok(program.open(0), 201))
    assert flexcall(url, "audit").exit_code == 0


def test_a_full_disk_under_postgresql_leaves_no_half_round(serve, tmp_path):
    """A trigger raises PostgreSQL's own disk-full error at the round's last write."""
    with new_database("postgresql", tmp_path) as url, connect(serve(url)) as client, opened(url) as other:
        program = Api(client).program()
        program.observe(0)
        with other.write() as connection:
            connection.exec_driver_sql(
                "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
                "CREATE TRIGGER no_room BEFORE INSERT ON sighting_blocks EXECUTE FUNCTION no_room()"
            )
        unavailable(program.open(0))
        assert program.items("/rounds") == program.items("/sites/a/activations") == []

        with other.write() as connection:
            connection.exec_driver_sql("DROP TRIGGER no_room ON sighting_blocks")
        assert ok(program.open(0), 201)["round"] == 1


class Proxy:
    """Relays connections to PostgreSQL, and can cut them."""

    def __init__(self, host, port):
        self.target, self.listener = (host, port), socket.create_server(("127.0.0.1", 0))
        self.sockets, self.is_cut = [], False
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                near, _ = self.listener.accept()
                if self.is_cut:
                    near.close()
                    continue
                far = socket.create_connection(self.target)
                self.sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self.relay, args=ends, daemon=True).start()

    def relay(self, source, sink):
        with suppress(OSError), source:
            while data := source.recv(65536):
                sink.sendall(data)

    @contextmanager
    def cut(self):
        self.is_cut = True
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        yield
        self.is_cut = False


def test_a_lost_connection(serve, tmp_path):
    with new_database("postgresql", tmp_path) as direct:
        url = make_url(direct)
        proxy = Proxy(url.host, url.port or 5432)
        through = url.set(drivername="postgres", host="127.0.0.1", port=proxy.listener.getsockname()[1])
        with proxy.listener, connect(serve(through.render_as_string(hide_password=False))) as client:
            program = Api(client).program()
            program.observe(0)
            with proxy.cut():
                for response in (program.open(0), program.get("/sites/a/activations", "a"), client.get("/readyz")):
                    unavailable(response)
                ok(client.get("/healthz"))

            assert called(ok(program.open(0), 201))
            with proxy.cut():
                pass
            ok(client.get("/readyz"))  # connections that died in the pool cost no request
