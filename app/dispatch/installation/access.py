"""Tokens and console sessions. Only their hashes are stored."""

import hashlib
import hmac
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from app.store import Connection, Database, installation, sites
from app.store import tokens as named

SESSION_SECONDS = 12 * 3600
_OPERATOR_KEY = "operator_token_hash"


class Right(Enum):
    READ = auto()
    FEED = auto()
    """Post contexts, reports, prices and readings."""
    DISPATCH = auto()
    ADMINISTER = auto()


_RIGHTS = {
    "viewer": {Right.READ},
    "gateway": {Right.FEED},
    "dispatcher": {Right.READ, Right.DISPATCH},
    "admin": set(Right),
}


@dataclass(frozen=True)
class Caller:
    """A site or, with no ``site``, someone on the operator's side. With no ``program``, all are open to them."""

    program: str | None = None
    site: str | None = None
    role: str = "admin"
    name: str = "operator"

    @property
    def is_operator(self) -> bool:
        return self.site is None

    @property
    def who(self) -> str:
        return self.name if self.is_operator else f"site:{self.site}"

    def may(self, right: Right, program: str | None = None) -> bool:
        """Return whether the role allows it: in this program or, with none named, in any."""
        return (
            self.is_operator
            and right in _RIGHTS[self.role]
            and (None in (program, self.program) or program == self.program)
        )


OPERATOR = Caller()


def new_token(kind: str) -> str:
    return f"fc_{kind}_{secrets.token_hex(24)}"


def digest(secret: str) -> str:
    """A fast hash is enough: the tokens that are stored are random, and far too long to guess."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue_operator_token(database: Database, *, replace: bool) -> str | None:
    """Make the operator a token and return it. Unless ``replace``, do nothing where there is one already."""
    token = new_token("op")
    with database.write() as connection:
        return token if installation.put(connection, _OPERATOR_KEY, digest(token), overwrite=replace) else None


def _named_callers(connection: Connection, hashes: set[str]) -> dict[str, Caller]:
    return {row.token_hash: Caller(row.program, None, row.role, row.name) for row in named.in_force(connection, hashes)}


class Gate:
    """Recognises callers. A token from the environment takes the place of the stored one."""

    def __init__(self, database: Database, operator_token: str | None) -> None:
        self._database = database
        self._configured = digest(operator_token) if operator_token else None

    def is_configured_operator(self, token: str) -> bool:
        """Answer without the database, where that can be done."""
        return self._configured is not None and hmac.compare_digest(digest(token), self._configured)

    def identify(self, tokens: Sequence[str]) -> list[Caller | None]:
        hashes = [digest(token) for token in tokens]
        with self._database.read() as connection:
            known = {key: Caller(*ids) for key, ids in sites.token_holders(connection, set(hashes)).items()}
            if len(known) < len(set(hashes)):
                known |= _named_callers(connection, set(hashes) - known.keys())
                known[self._operator_hash(connection)] = OPERATOR
        return [known.get(key) for key in hashes]

    def sign_in(self, token: str) -> str | None:
        """Return the cookie of a new console session, if this token may read."""
        (caller,) = self.identify([token])
        if caller is None or not caller.may(Right.READ):
            return None
        cookie, now = secrets.token_urlsafe(32), self._database.clock()
        with self._database.write() as connection:
            installation.open_session(
                connection,
                self._session_hash(connection, cookie),
                now,
                now + SESSION_SECONDS * 10**6,
                None if caller is OPERATOR else digest(token),
            )
        return cookie

    def is_signed_in(self, cookie: str) -> bool:
        return self.caller_of(cookie) is not None

    def caller_of(self, cookie: str) -> Caller | None:
        """Return who has this console session, unless it has ended or its token is revoked."""
        with self._database.read() as connection:
            if not installation.has_session(
                connection, key := self._session_hash(connection, cookie), self._database.clock()
            ):
                return None
            token_hash = installation.token_of_session(connection, key)
            return OPERATOR if token_hash is None else _named_callers(connection, {token_hash}).get(token_hash)

    def sign_out(self, cookie: str) -> None:
        with self._database.write() as connection:
            installation.close_session(connection, self._session_hash(connection, cookie))

    def _operator_hash(self, connection: Connection) -> str:
        return self._configured or installation.get(connection, _OPERATOR_KEY) or ""

    def _session_hash(self, connection: Connection, cookie: str) -> str:
        """Tie the session to the operator's token, so that replacing the token ends every session."""
        return digest(f"{self._operator_hash(connection)}:{cookie}")
