"""OpenADR's objects as VENs send them. Unknown fields are kept and ignored, and 3.0's shapes are taken too."""

from datetime import datetime, timedelta
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from app.clock import from_us
from app.schemas.common import Time

_Name = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00]*$")]
OBJECT_ID = r"^[a-zA-Z0-9_-]{1,128}$"


class _Object(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False)


class Period(_Object):
    start: Annotated[str, Field(pattern=r"^000[01]-")] | Time | None = None
    """The year 1 means now."""
    duration: Annotated[timedelta, Field(ge=timedelta(0), le=timedelta(36_600))] | None = None


class Payload(_Object):
    type: _Name
    values: list[Any]


class Interval(_Object):
    id: int
    period: Period | None = Field(None, alias="intervalPeriod")
    payloads: list[Payload]


class Resource(_Object):
    name: _Name = Field(alias="resourceName")
    period: Period | None = Field(None, alias="intervalPeriod")
    intervals: list[Interval] = Field(max_length=5000)

    def starts(self) -> list[datetime | None]:
        """Return when each interval starts, where that is said. One with no start of its own follows the one before."""
        shared, found = self.period or Period(), []
        following = shared.start
        for interval in self.intervals:
            own = interval.period or Period()
            found.append(start := given if isinstance(given := own.start or following, datetime) else None)
            length = own.duration or shared.duration
            following = start + length if start and length and start.year < 9000 else None
        return found


class Descriptor(_Object):
    payload_type: _Name = Field(alias="payloadType")
    units: str | None = None


class ReportRequest(_Object):
    event_id: str = Field(alias="eventID", pattern=OBJECT_ID)
    client_name: _Name = Field(alias="clientName")
    descriptors: list[Descriptor] | None = Field(None, alias="payloadDescriptors")
    resources: list[Resource] = Field(max_length=1000)


class VenRequest(_Object):
    name: _Name = Field(alias="venName")
    attributes: list[Payload] | None = None


class ResourceRequest(_Object):
    name: _Name = Field(alias="resourceName")
    attributes: list[Payload] | None = None


def as_time(at_us: int) -> str:
    return from_us(at_us).isoformat().replace("+00:00", "Z")


def stamped(kind: str, object_id: str, created_us: int, modified_us: int | None = None) -> dict[str, Any]:
    times = {"createdDateTime": as_time(created_us), "modificationDateTime": as_time(modified_us or created_us)}
    return {"id": object_id, "objectType": kind, **times}
