"""Named tokens, and who changed what."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import problems
from app.api.guard import OperatorRoute
from app.api.parameters import Paging, ProgramId, Store, TokenName, answer, retryable
from app.dispatch.installation import tokens
from app.dispatch.programs import history
from app.schemas.access import Change, HistoryQuery, Token, TokenRequest
from app.schemas.common import Page

router = APIRouter(prefix="/v1", tags=["operator"], route_class=OperatorRoute, responses=problems.ANY_ROUTE)


@router.post("/tokens", **retryable(Token))
def create_token(body: TokenRequest, store: Store, request: Request, response: Response) -> Token:
    """Make a token for a person or a machine, and show it this once."""
    return answer(response, tokens.create(store, request.state.caller, body))


@router.get("/tokens")
def list_tokens(paging: Paging, store: Store, request: Request) -> Page[Token]:
    return tokens.page(store, request.state.caller, paging)


@router.delete("/tokens/{name}", status_code=204)
def revoke_token(name: TokenName, store: Store, request: Request) -> None:
    """Revoke a token, and end its console sign-ins and long polls."""
    tokens.revoke(store, request.state.caller, name)


@router.get("/history")
def list_token_history(paging: Paging, store: Store, request: Request) -> Page[Change]:
    """List who made and revoked tokens."""
    return tokens.history(store, request.state.caller, paging)


@router.get("/programs/{program}/history")
def list_history(program: ProgramId, query: Annotated[HistoryQuery, Query()], store: Store) -> Page[Change]:
    """List who changed what, oldest first. Contexts are not listed."""
    return history.page(store, program, query)
