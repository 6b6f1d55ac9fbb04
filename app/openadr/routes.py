"""The VTN's routes. They are left out of /openapi.json, since OpenADR has a specification of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response

from app.api.services import services_of
from app.dispatch.errors import Invalid, NotFound
from app.dispatch.scope import reading
from app.openadr import events, guard, reports, wire
from app.openadr.objects import Shelf

PREFIX = "/openadr3/3.1.0"
anyone = APIRouter(prefix=PREFIX, route_class=guard.OpenRoute, include_in_schema=False)
router = APIRouter(prefix=PREFIX, route_class=guard.VenRoute, include_in_schema=False)
ROUTERS = anyone, router

T = TypeVar("T")
Json = dict[str, Any]
_KINDS = {"vens": "VEN", "resources": "RESOURCE", "reports": "REPORT"}
_FILTERS = ("programID", "eventID", "clientName", "venName", "venID", "resourceName")


async def _shelf(request: Request) -> Shelf:
    return Shelf(services_of(request).database, request.state.caller.program, request.state.caller.site)


async def _body(request: Request) -> Json:
    if not isinstance(sent := await request.json(), dict):
        raise Invalid("must be an object", "body")
    return sent


@dataclass
class _Paging:
    skip: Annotated[int, Query(ge=0)] = 0
    limit: Annotated[int, Query(ge=0, le=50)] = 50

    def of(self, items: Sequence[T]) -> list[T]:
        return list(items[self.skip : self.skip + self.limit])


Own = Annotated[Shelf, Depends(_shelf)]
Sent = Annotated[Json, Depends(_body)]
Paging = Annotated[_Paging, Depends()]
ObjectId = Annotated[str, Path(pattern=wire.OBJECT_ID)]


@anyone.get("/auth/server")
async def auth_server(request: Request) -> Json:
    root = f"{request.url.scheme}://{request.url.netloc}{request.scope.get('root_path', '')}"
    return {"tokenURL": f"{root}{PREFIX}/auth/token"}


@anyone.post("/auth/token")
async def auth_token(request: Request) -> Response:
    return await guard.grant(request)


@router.get("/notifiers")
async def notifiers() -> Json:
    return {"WEBHOOK": False}


@router.get("/subscriptions")
async def subscriptions() -> list[Json]:
    return []


@router.post("/subscriptions")
async def subscribe() -> None:
    raise HTTPException(403, "this VTN sends no webhooks; poll /events")


@router.post("/programs")
@router.post("/events")
@router.api_route("/programs/{object_id}", methods=["PUT", "DELETE"])
@router.api_route("/events/{object_id}", methods=["PUT", "DELETE"])
async def refuse_writing() -> None:
    raise HTTPException(403, "only the operator makes programs and events")


@router.get("/programs")
def list_programs(own: Own, paging: Paging) -> list[Json]:
    with reading(own.database, own.program) as scope:
        return paging.of([events.program(scope)])


@router.get("/programs/{object_id}")
def get_program(own: Own, object_id: ObjectId) -> Json:
    with reading(own.database, own.program) as scope:
        if object_id != events.program_id(scope):
            raise NotFound(f"there is no program {object_id!r}")
        return events.program(scope)


@router.get("/events")
def list_events(own: Own, paging: Paging, request: Request, active: bool = False) -> list[Json]:
    with reading(own.database, own.program) as scope:
        if request.query_params.get("programID") not in (None, events.program_id(scope)):
            return []
        site = scope.site(own.site)
        return events.shown(scope, site, paging.of(events.listed(scope, site, only_active=active)))


@router.get("/events/{object_id}")
def get_event(own: Own, object_id: ObjectId) -> Json:
    with reading(own.database, own.program) as scope:
        site = scope.site(own.site)
        duty = None if object_id == events.standing_id(scope, site) else events.find(scope, site, object_id)
        if duty and not duty.own.stands:
            raise NotFound(f"there is no event {object_id!r}")
        return events.shown(scope, site, [duty])[0]


def _write(own: Shelf, kind: str, sent: Json, object_id: str | None = None) -> Json:
    if object_id is not None:
        earlier = own.one(kind, object_id)
        if kind == "REPORT" and earlier["eventID"] != sent.get("eventID"):
            raise Invalid("cannot change", "eventID")
    if kind != "REPORT":
        (wire.VenRequest if kind == "VEN" else wire.ResourceRequest).model_validate(sent)
    elif reports.take(
        own.database, own.program, own.site, wire.ReportRequest.model_validate(sent), corrects=object_id is not None
    ):
        kind = "CONTEXT"
    return own.put(kind, sent, object_id)


def _add_collection(path: str, kind: str) -> None:
    @router.get(f"/{path}")
    def list_objects(own: Own, paging: Paging, request: Request) -> list[Json]:
        wanted = {name: request.query_params[name] for name in _FILTERS if name in request.query_params}
        return paging.of(
            [each for each in own.all(kind) if all(each.get(name, value) == value for name, value in wanted.items())]
        )

    @router.post(f"/{path}", status_code=201)
    def create_object(own: Own, sent: Sent) -> Json:
        return _write(own, kind, sent)

    @router.get(f"/{path}/{{object_id}}")
    def get_object(own: Own, object_id: ObjectId) -> Json:
        return own.one(kind, object_id)

    @router.put(f"/{path}/{{object_id}}")
    def change_object(own: Own, object_id: ObjectId, sent: Sent) -> Json:
        return _write(own, kind, sent, object_id)

    @router.delete(f"/{path}/{{object_id}}")
    def delete_object(own: Own, object_id: ObjectId) -> Json:
        return own.remove(kind, object_id)


for collection in _KINDS.items():
    _add_collection(*collection)
