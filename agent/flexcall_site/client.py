"""A site's side of the HTTP API."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, Self

from flexcall_site.connection import Connection


@dataclass(frozen=True)
class _Request:
    starts_at: datetime
    ends_at: datetime
    status: str
    expected_kw: float
    revision: int

    @classmethod
    def of(cls, answer: dict[str, Any]) -> Self:
        """Fields that a later server adds are ignored."""
        times: dict[str, Any] = {name: datetime.fromisoformat(answer[name]) for name in ("starts_at", "ends_at")}
        return cls(**{field.name: answer[field.name] for field in fields(cls)} | times)


@dataclass(frozen=True)
class Activation(_Request):
    """A request to cut load for one round."""

    round: int
    price_per_mwh: float


@dataclass(frozen=True)
class Booking(_Request):
    """A site's part in an event. Its rounds come as activations too, and those are what is reported."""

    booking: int
    event: str
    site: str


class SiteClient:
    def __init__(self, connection: Connection, program: str, site: str, token: str) -> None:
        self._connection, self._path, self._token = connection, f"/v1/programs/{program}/sites/{site}", token
        self.revisions = {"activations": 0, "bookings": 0}
        """The latest that was seen of each. Keep them over a restart, or all are listed again."""

    def send(self, method: str, path: str, body: Any = None) -> Any:
        """Call any route under the site's own path."""
        return self._connection.request(method, self._path + path, self._token, body)

    def _changed(self, kind: str, wait_seconds: float) -> list[dict[str, Any]]:
        found = list(
            self._connection.every(f"{self._path}/{kind}", self._token, since=self.revisions[kind], wait=wait_seconds)
        )
        self.revisions[kind] = max([self.revisions[kind], *(each["revision"] for each in found)])
        return found

    def post_context(self, power_kw: float, observed_at: datetime | None = None, **more: Any) -> None:
        self.send(
            "POST",
            "/context",
            {"observed_at": (observed_at or datetime.now(UTC)).isoformat(), "power_kw": power_kw, **more},
        )

    def news(self, wait_seconds: float = 0) -> list[Activation]:
        """Return the requests made or cancelled since the last call, waiting for one if there is none."""
        return list(map(Activation.of, self._changed("activations", wait_seconds)))

    def bookings(self, wait_seconds: float = 0) -> list[Booking]:
        """As ``news``, for bookings."""
        return list(map(Booking.of, self._changed("bookings", wait_seconds)))

    def accept(self, number: int) -> Activation:
        return Activation.of(self.send("POST", f"/activations/{number}/accept"))

    def decline(self, number: int) -> Activation:
        return Activation.of(self.send("POST", f"/activations/{number}/decline"))

    def accept_booking(self, booking: int) -> Booking:
        return Booking.of(self.send("POST", f"/bookings/{booking}/accept"))

    def decline_booking(self, booking: int) -> Booking:
        return Booking.of(self.send("POST", f"/bookings/{booking}/decline"))

    def report(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> dict[str, Any]:
        return self.send("POST", "/reports", {"round": number, "saved_kwh": saved_kwh, "delay_cost": delay_cost})

    def correct(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> dict[str, Any]:
        return self.send("PUT", f"/reports/{number}", {"saved_kwh": saved_kwh, "delay_cost": delay_cost})
