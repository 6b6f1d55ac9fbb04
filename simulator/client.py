"""A small typed client of the HTTP API, which a real data center or operator can use too.

Every write of the API can be repeated safely, so every request is retried through timeouts, restarts and 503s.
"""

import random
import ssl
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Self, TypeVar

import httpx
from pydantic import BaseModel

from app.schemas import bounds
from app.schemas.common import Page
from app.schemas.contexts import Context
from app.schemas.events import Event, EventRequest, SiteBooking
from app.schemas.meters import Reading, ReadingBatch, Statement
from app.schemas.prices import MarketPrice, PriceBatch
from app.schemas.reports import Correction, Report, ReportRequest, SiteSettlement
from app.schemas.rounds import Round, RoundRequest, SiteActivation
from app.schemas.sites import Enrolled, Enrolment, Prior, SiteCreate, SitePosterior, SiteToken

Model = TypeVar("Model", bound=BaseModel)
_TRY_AGAIN = (429, 502, 503, 504)


class ApiError(Exception):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if the server was never reached."""


class Connection:
    """A pool of connections to one server. Any number of clients can share it."""

    def __init__(self, url: str, *, timeout_seconds: float = 30.0, patience_seconds: float = 120.0) -> None:
        """Give each attempt ``timeout_seconds``, and go on trying for ``patience_seconds``."""
        try:
            base = httpx.URL(url.strip())
        except httpx.InvalidURL:
            base = httpx.URL()
        self._shown_url = url.partition("?")[0].rpartition("@")[2]  # what comes before an @ may be a password
        if base.scheme not in ("http", "https") or not base.host:
            raise ApiError(f"{self._shown_url!r} is not a URL such as http://127.0.0.1:8000")
        self.timeout_seconds, self.patience_seconds = timeout_seconds, patience_seconds
        self._http = httpx.Client(base_url=base, trust_env=base.host not in ("127.0.0.1", "localhost", "::1"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def request(self, method: str, path: str, token: str, body: Any = None, **query: Any) -> Any:
        """Return the JSON answer, or raise ``ApiError`` with the server's reason."""
        query = {name: value for name, value in query.items() if value is not None}
        content = body.model_dump(mode="json", exclude_unset=True) if isinstance(body, BaseModel) else body
        timeout = httpx.Timeout(self.timeout_seconds, read=self.timeout_seconds + query.get("wait", 0))
        token = token.strip()  # one that was read from a file often ends in a newline
        if not (token and token.isascii() and token.isprintable()):
            raise ApiError("the token is empty, or holds a character that no token has")
        headers, deadline, pause_seconds = {"Authorization": f"Bearer {token}"}, None, 0.05
        while True:
            try:
                response = self._http.request(
                    method, path, json=content, params=query, headers=headers, timeout=timeout
                )
            except httpx.TransportError as error:
                failure, asked = ApiError(f"cannot reach {self._shown_url}: {error}".replace(token, "***")), ""
                if _is_hopeless(error):
                    raise failure from None
            else:
                if response.is_success and "json" in response.headers.get("content-type", ""):
                    return response.json()
                failure = ApiError(
                    f"{method} {path} got {response.status_code}: {_reason(response)}", response.status_code
                )
                if response.status_code not in _TRY_AGAIN:
                    raise failure
                asked = response.headers.get("retry-after", "")
            deadline = deadline or time.monotonic() + self.patience_seconds
            # The jitter keeps a fleet that lost the server together from coming back together.
            seconds = (int(asked) if asked.isdecimal() else 0) + pause_seconds * random.uniform(0.5, 1.0)
            if time.monotonic() + seconds > deadline:
                raise failure
            time.sleep(seconds)
            pause_seconds = min(2.0, 2 * pause_seconds)

    def items(self, kind: type[Model], path: str, token: str, **query: Any) -> Iterator[Model]:
        """Yield every item of a list, page after page."""
        cursor = None
        while True:
            page = Page[Any].model_validate(self.request("GET", path, token, limit=1000, cursor=cursor, **query))
            yield from (kind.model_validate(item, extra="ignore") for item in page.items)
            if (cursor := page.next) is None:
                return


def _is_hopeless(error: BaseException | None) -> bool:
    """Return whether the same request must fail the same way: it is malformed, or the two ends cannot agree on TLS."""
    while error is not None:
        if isinstance(error, httpx.LocalProtocolError | httpx.UnsupportedProtocol | ssl.SSLCertVerificationError):
            return True
        if isinstance(error, ssl.SSLError) and error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return True
        error = error.__cause__ or error.__context__
    return False


def _reason(response: httpx.Response) -> str:
    is_problem = response.headers.get("content-type") == "application/problem+json"
    return response.json()["detail"] if is_problem else "an answer that is not flexcall's"


class SiteClient:
    """All that a data center needs."""

    def __init__(self, connection: Connection, program: str, site: str, token: str) -> None:
        self._connection, self._path, self._token = connection, f"/v1/programs/{program}/sites/{site}", token
        self._revision = self._booking_revision = 0

    def _send(self, method: str, path: str, body: BaseModel | None = None) -> Any:
        return self._connection.request(method, self._path + path, self._token, body)

    def post_context(self, context: Context) -> None:
        self._send("POST", "/context", context)

    def news(self, wait_seconds: float = 0) -> list[SiteActivation]:
        """Return the requests made or cancelled since the last call, waiting for one if there is none."""
        path = f"{self._path}/activations"
        found = list(self._connection.items(SiteActivation, path, self._token, since=self._revision, wait=wait_seconds))
        self._revision = max([self._revision, *(each.revision for each in found)])
        return found

    def accept(self, number: int) -> SiteActivation:
        return SiteActivation.model_validate(self._send("POST", f"/activations/{number}/accept"))

    def decline(self, number: int) -> SiteActivation:
        return SiteActivation.model_validate(self._send("POST", f"/activations/{number}/decline"))

    def bookings(self, wait_seconds: float = 0) -> list[SiteBooking]:
        """Return the bookings made or cancelled since the last call."""
        query = {"since": self._booking_revision, "wait": wait_seconds}
        found = list(self._connection.items(SiteBooking, f"{self._path}/bookings", self._token, **query))
        self._booking_revision = max([self._booking_revision, *(each.revision for each in found)])
        return found

    def accept_booking(self, booking: int) -> SiteBooking:
        return SiteBooking.model_validate(self._send("POST", f"/bookings/{booking}/accept"))

    def decline_booking(self, booking: int) -> SiteBooking:
        return SiteBooking.model_validate(self._send("POST", f"/bookings/{booking}/decline"))

    def report(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> Report:
        body = ReportRequest(round=number, saved_kwh=saved_kwh, delay_cost=delay_cost)
        return Report.model_validate(self._send("POST", "/reports", body))

    def correct(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> Report:
        body = Correction(saved_kwh=saved_kwh, delay_cost=delay_cost)
        return Report.model_validate(self._send("PUT", f"/reports/{number}", body))

    def upload_prior(self, prior: Prior) -> None:
        self._send("PUT", "/prior", prior)

    def posterior(self) -> SitePosterior:
        return SitePosterior.model_validate(self._send("GET", "/posterior"))


class OperatorClient:
    def __init__(self, connection: Connection, program: str, token: str) -> None:
        self._connection, self._program, self._token = connection, program, token
        self._path = f"/v1/programs/{program}"

    def program_exists(self) -> bool:
        try:
            self._connection.request("GET", self._path, self._token)
        except ApiError as error:
            if error.status == 404:
                return False
            raise
        return True

    def create_program(self, **settings: Any) -> None:
        self._connection.request("POST", "/v1/programs", self._token, {"id": self._program, **settings})

    def enrol(self, sites: list[SiteCreate]) -> list[SiteClient]:
        """Enrol sites and return a client for each. If the answer with the tokens was lost, they are replaced."""
        answer = self._connection.request("POST", f"{self._path}/sites", self._token, Enrolment(sites=sites))
        return [
            SiteClient(self._connection, self._program, site.id, site.token or self.replace_token(site.id))
            for site in Enrolled.model_validate(answer).sites
        ]

    def replace_token(self, site: str) -> str:
        answer = self._connection.request("POST", f"{self._path}/sites/{site}/token", self._token)
        return SiteToken.model_validate(answer).token or ""

    def open_round(self, request: RoundRequest) -> Round:
        return Round.model_validate(self._connection.request("POST", f"{self._path}/rounds", self._token, request))

    def cancel_round(self, number: int) -> Round:
        return Round.model_validate(
            self._connection.request("POST", f"{self._path}/rounds/{number}/cancel", self._token)
        )

    def post_prices(self, prices: list[MarketPrice]) -> None:
        for start in range(0, len(prices), bounds.BATCH):
            batch = PriceBatch(prices=prices[start : start + bounds.BATCH])
            self._connection.request("POST", f"{self._path}/prices", self._token, batch)

    def post_readings(self, readings: list[Reading]) -> None:
        for start in range(0, len(readings), bounds.BATCH):
            batch = ReadingBatch(readings=readings[start : start + bounds.BATCH])
            self._connection.request("POST", f"{self._path}/readings", self._token, batch)

    def close_period(self, statement: str, start: datetime, end: datetime) -> Statement:
        body = {"id": statement, "from": start.isoformat(), "to": end.isoformat()}
        return Statement.model_validate(self._connection.request("POST", f"{self._path}/statements", self._token, body))

    def book_event(self, request: EventRequest) -> Event:
        return Event.model_validate(self._connection.request("POST", f"{self._path}/events", self._token, request))

    def rounds(self) -> list[Round]:
        return list(self._connection.items(Round, f"{self._path}/rounds", self._token))

    def settlement(self) -> list[SiteSettlement]:
        return list(self._connection.items(SiteSettlement, f"{self._path}/settlement", self._token))
