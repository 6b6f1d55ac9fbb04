"""A client of the HTTP API for sites and operators, in the service's own models.

It is `flexcall_site`'s, with types.
"""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Any, TypeVar

from pydantic import BaseModel

import flexcall_site
from app.schemas import bounds
from app.schemas.contexts import Context
from app.schemas.events import Event, EventRequest, SiteBooking
from app.schemas.meters import Reading, ReadingBatch, Statement
from app.schemas.prices import MarketPrice, PriceBatch
from app.schemas.reports import Report, SiteSettlement
from app.schemas.rounds import Round, RoundRequest, SiteActivation
from app.schemas.sites import Enrolled, Enrolment, Prior, SiteCreate, SitePosterior, SiteToken
from flexcall_site import ApiError as ApiError

Model = TypeVar("Model", bound=BaseModel)


class Connection(flexcall_site.Connection):
    def request(self, method: str, path: str, token: str, body: Any = None, **query: Any) -> Any:
        content = body.model_dump(mode="json", exclude_unset=True) if isinstance(body, BaseModel) else body
        return super().request(method, path, token, content, **query)

    def items(self, kind: type[Model], path: str, token: str, **query: Any) -> Iterator[Model]:
        return (kind.model_validate(item, extra="ignore") for item in self.every(path, token, **query))


class SiteClient:
    def __init__(self, connection: Connection, program: str, site: str, token: str) -> None:
        self._plain = flexcall_site.SiteClient(connection, program, site, token)

    def post_context(self, context: Context) -> None:
        self._plain.send("POST", "/context", context)

    def news(self, wait_seconds: float = 0) -> list[SiteActivation]:
        return [SiteActivation(**asdict(each)) for each in self._plain.news(wait_seconds)]

    def accept(self, number: int) -> SiteActivation:
        return SiteActivation(**asdict(self._plain.accept(number)))

    def decline(self, number: int) -> SiteActivation:
        return SiteActivation(**asdict(self._plain.decline(number)))

    def bookings(self, wait_seconds: float = 0) -> list[SiteBooking]:
        return [SiteBooking(**asdict(each)) for each in self._plain.bookings(wait_seconds)]

    def accept_booking(self, booking: int) -> SiteBooking:
        return SiteBooking(**asdict(self._plain.accept_booking(booking)))

    def report(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> Report:
        return Report.model_validate(self._plain.report(number, saved_kwh, delay_cost))

    def correct(self, number: int, saved_kwh: float, delay_cost: float = 0.0) -> Report:
        return Report.model_validate(self._plain.correct(number, saved_kwh, delay_cost))

    def upload_prior(self, prior: Prior) -> None:
        self._plain.send("PUT", "/prior", prior)

    def posterior(self) -> SitePosterior:
        return SitePosterior.model_validate(self._plain.send("GET", "/posterior"))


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
