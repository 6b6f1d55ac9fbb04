"""Rounds, their activations and their scores."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.schemas import bounds
from app.schemas.common import WHOLE, Minutes, Name, Page, PageQuery, Price, Quantity, Request, Time, example, optional

DEFAULT_PRICE_PER_MWH = 30.0
Status = Literal["requested", "accepted", "declined", "cancelled", "reported"]
Budget = Annotated[int, Field(ge=0, le=10**9), WHOLE]


class RoundRequest(Request):
    model_config = example(starts_at="2026-07-01T22:00:00Z", budget=3, price_per_mwh=85.5)

    starts_at: Time
    budget: Budget | None = Field(
        None, description="The most sites to call. 0 only observes. It may be left out with a target, or in an event."
    )
    price_per_mwh: Price | None = Field(
        None, description="For sites whose zone has none. With no price at all: the stored ones, or else 30."
    )
    prices_per_mwh: dict[Name, Price] | None = Field(None, description="By zone.")
    notice_minutes: Minutes = 0.0
    target_kw: Quantity | None = None
    confidence: float = Field(0.9, gt=0, lt=1, description="With which `target_kw` is to be reached.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.__dict__["prices_per_mwh"] = self.prices_per_mwh or None
        if self.prices_per_mwh is None and self.price_per_mwh is None:
            # Readers find the default here, but it is not sent, or the server would take it for a named price.
            self.price_per_mwh = DEFAULT_PRICE_PER_MWH
            self.model_fields_set.discard("price_per_mwh")
        return self

    @property
    def names_a_price(self) -> bool:
        return bool(self.prices_per_mwh) or "price_per_mwh" in self.model_fields_set


class RoundPatch(Request):
    """Corrects what a round is settled at. Zones that are left out keep their prices."""

    model_config = example(price_per_mwh=91.25)

    price_per_mwh: Price | None = None
    prices_per_mwh: dict[Name, Price] | None = None

    @model_validator(mode="after")
    def _names_a_price(self) -> Self:
        if self.price_per_mwh is None and not self.prices_per_mwh:
            raise ValueError("give price_per_mwh, prices_per_mwh or both")
        return self


class Activation(BaseModel):
    site: str
    status: Status
    score: float
    expected_kw: float
    expected_reward: float
    price_per_mwh: float
    replaces: str | None = optional("The site whose decline this one stands in for.")
    saved_kwh: float | None = optional("As last reported.")
    reward: float | None = optional()


class Round(RoundRequest):
    model_config = ConfigDict(extra="ignore")  # so that a client outlives a server that has gained a field

    round: int
    ends_at: Time
    policy: dict[str, Any]
    policy_version: int
    cancelled: bool
    activations: list[Activation]
    expected_kw: float = Field(description="Of the activations that are neither declined nor cancelled.")
    skipped: dict[str, int] = Field(description="How many sites could not be called, by reason.")
    probability: float | None = optional("That the sites first called reach `target_kw`.")
    shortfall_kw: float | None = optional("`target_kw` less what can be counted on with the stated confidence.")
    events: list[str] | None = optional("Those that the round is part of.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self  # an answer's prices are as they are, even where there is none


class Score(BaseModel):
    site: str
    state: int | None
    score: float | None
    rank: int | None = Field(description="From 1, among the sites that could be called.")
    activated: bool
    status: Status | None
    reason: str
    whittle: float | None
    ucb: float | None
    trust: float | None
    state_confidence: float | None = Field(description="The chance that the reported state was the true one.")
    expected_kw: float | None
    price_per_mwh: float | None
    reserve_price_per_mwh: float | None = optional("From this price up, one of its scarce calls was worth making.")


class SiteActivation(BaseModel):
    """An activation as its site sees it."""

    round: int
    starts_at: Time
    ends_at: Time
    status: Status
    expected_kw: float
    price_per_mwh: float
    revision: int = Field(description="Rises whenever a request is made or cancelled. See `since`.")


class ActivationQuery(PageQuery):
    after: int = Field(0, ge=0, le=bounds.ROUND_NUMBER, description="Only rounds after this one.")
    since: int | None = Field(
        None, ge=0, le=2**62, description="Only requests made or cancelled after this `revision`."
    )
    wait: float = Field(0, ge=0, le=bounds.WAIT_SECONDS, description="Seconds to wait if there is nothing to list.")


SiteActivations = Page[SiteActivation]
