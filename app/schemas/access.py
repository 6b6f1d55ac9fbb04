"""Named tokens, and the history of who changed what."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from app.schemas.common import Id, PageQuery, Request, Time, example, optional

Role = Literal["viewer", "gateway", "dispatcher", "admin"]


class TokenRequest(Request):
    model_config = example(name="night-shift", role="dispatcher")

    name: Id
    role: Role
    program: Id | None = Field(None, description="The only one that it opens.")


class Token(TokenRequest):
    model_config = ConfigDict(extra="ignore")

    created_at: Time
    created_by: str
    token: str | None = optional("Shown once. A repeated request leaves it out.")


class Change(BaseModel):
    at: Time
    who: str | None = Field(description="A token's name, `operator`, `site:ID`, `(service)` or `(command line)`.")
    what: str
    detail: dict[str, Any]


class HistoryQuery(PageQuery):
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$", description="The `next` of the page before.")
