"""Programs, and the kinds of state that their sites can report."""

from functools import cache
from typing import Annotated, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, model_validator

from app.bandit.policies import DEFAULT_POLICY, AnyPolicy
from app.bandit.states import StateSpace
from app.schemas import bounds
from app.schemas.common import WHOLE, Id, Name, Request, example, optional
from app.schemas.meters import BaselineRule

_Count = Annotated[int, Field(ge=1, le=bounds.STATES), WHOLE]
_Discount = Annotated[float, Field(ge=0, le=0.9999, description="What a reward one round later is worth.")]
_Age = Annotated[float, Field(gt=0, le=7 * 24 * 60)]
_Seed = Annotated[int, Field(ge=0, le=2**63 - 1), WHOLE]
time_zones = cache(lambda: available_timezones() - {"localtime"})


def _known_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("must be an IANA time zone, such as America/Chicago")
    return name


class States(Request):
    """Queue positions, perhaps crossed with operation types; or else bins of load and of the interactive share."""

    queue_positions: _Count | None = optional()
    operation_types: Annotated[list[Name], Field(min_length=1, max_length=bounds.OPERATION_TYPES)] | None = optional()
    load_bins: _Count | None = optional("Equal bins of `power_kw / capacity_kw`. The default is 4.")
    interactive_bins: _Count | None = optional("Equal bins of `interactive_share`. The default is 2.")

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.queue_positions is None:
            if self.operation_types is not None:
                raise ValueError("operation_types needs queue_positions")
            self.load_bins, self.interactive_bins = self.load_bins or 4, self.interactive_bins or 2
        elif self.load_bins or self.interactive_bins:
            raise ValueError("give queue_positions, or load_bins and interactive_bins, but not both")
        if self.operation_types and len(set(self.operation_types)) < len(self.operation_types):
            raise ValueError("operation_types names a type twice")
        if self.space.size > bounds.STATES:
            raise ValueError(f"this makes {self.space.size:,} states, and the limit is {bounds.STATES:,}")
        return self

    @property
    def space(self) -> StateSpace:
        if self.queue_positions is None:
            return StateSpace(self.load_bins or 1, self.interactive_bins or 1)
        types = len(self.operation_types or [""])
        return StateSpace(self.queue_positions, types, typed=types > 1)

    def label(self, state: int) -> str:
        space = self.space
        group, position = divmod(state, space.positions)
        if self.queue_positions is not None:
            return (
                f"{self.operation_types[group]}, position {position}"
                if self.operation_types
                else f"position {position}"
            )
        load = f"load {100 * position / space.positions:.0f}–{(position + 1) / space.positions:.0%}"
        return f"{load}, interactive {100 * group / space.groups:.0f}–{(group + 1) / space.groups:.0%}"


class _Settings(Request):
    id: Id
    policy: AnyPolicy = DEFAULT_POLICY
    states: States = Field(default_factory=States)
    interval_minutes: Annotated[int, Field(ge=1, le=24 * 60), WHOLE] = 15
    discount: _Discount = 0.95
    timezone: Annotated[str, AfterValidator(_known_zone)] = Field("UTC", description="Sets the limits' days and weeks.")
    live: bool | None = optional("Whether it runs on the server's clock. Any other can be replayed at any speed.")
    baseline: BaselineRule | None = optional("With one, sites are paid on their meters.")
    hold_back: bool | None = optional("Whether scarce calls are saved for higher prices.")
    context_max_age_minutes: _Age | None = optional("One interval unless given, and two in a live program.")

    @property
    def context_age_minutes(self) -> float:
        """How old a context may be. Real posts are not exactly an interval apart, so a live program allows two."""
        return self.context_max_age_minutes or self.interval_minutes * (2 if self.live else 1)


class ProgramCreate(_Settings):
    model_config = example(id="summer-peak", states={"queue_positions": 8}, timezone="America/Chicago")

    seed: _Seed | None = Field(None, description="Of all randomness in decisions. One is drawn if none is given.")


class Program(_Settings):
    seed: _Seed


class ProgramPatch(Request):
    """A new `policy` replaces the old one with its settings, and keeps all that was learned."""

    model_config = example(policy={"name": "adaptive-tw", "prior": "support"})

    policy: AnyPolicy | None = None
    discount: _Discount | None = None
    live: bool | None = optional()
    hold_back: bool | None = optional()
    baseline: BaselineRule | None = optional("Null goes back to paying on reports.")
    context_max_age_minutes: _Age | None = optional("Null goes back to the default.")
