"""The objects that a VEN writes and reads back. Each site has its own, and sees no other's."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from app.dispatch import Database
from app.dispatch.errors import Invalid, NotFound
from app.dispatch.scope import Scope, reading
from app.openadr import events
from app.openadr.wire import stamped
from app.store import openadr
from app.store.openadr import ObjectRow

_MOST = {"VEN": 1, "RESOURCE": 1000, "REPORT": 1000, "CONTEXT": 100}
_OURS = {"id", "objectType", "createdDateTime", "modificationDateTime", "clientID", "programID", "venID", "targets"}


@dataclass(frozen=True)
class Shelf:
    database: Database
    program: str
    site: str

    def _ven_id(self, scope: Scope) -> str:
        return f"ven-{scope.pk}-{scope.site(self.site).slot}"

    def _shown(self, scope: Scope, row: ObjectRow) -> dict[str, Any]:
        kind = "REPORT" if row.kind == "CONTEXT" else row.kind
        more = {"REPORT": {"programID": events.program_id(scope)}, "RESOURCE": {"venID": self._ven_id(scope)}}.get(
            kind, {}
        )
        client_id = f"{self.program}/{self.site}"[:128]
        return row.body | stamped(kind, row.id, row.created_at_us, row.modified_at_us) | {"clientID": client_id} | more

    def all(self, kind: str, only: str | None = None) -> list[dict[str, Any]]:
        with reading(self.database, self.program) as scope:
            kinds = (kind, "CONTEXT") if kind == "REPORT" else (kind,)
            rows = openadr.of_kinds(scope.connection, scope.pk, scope.site(self.site).slot, kinds, only)
            return [self._shown(scope, row) for row in rows]

    def one(self, kind: str, object_id: str) -> dict[str, Any]:
        if not (found := self.all(kind, object_id)):
            raise NotFound(f"there is no {kind.lower()} {object_id!r}")
        return found[0]

    def put(self, kind: str, sent: dict[str, Any], object_id: str | None = None) -> dict[str, Any]:
        """An id follows from what was sent, so a repeat makes no second object. Only the operator grants targets."""
        body = {name: value for name, value in sent.items() if name not in _OURS and value is not None}
        with self.database.write() as connection:
            scope = Scope.of(connection, self.program, database=self.database)
            slot, ven_id = scope.site(self.site).slot, self._ven_id(scope)
            if kind == "RESOURCE" and sent.get("venID") not in (None, ven_id):
                raise Invalid("is not your own", "venID")
            identity = json.dumps([ven_id, body["resourceName"] if kind == "RESOURCE" else body], sort_keys=True)
            object_id = ven_id if kind == "VEN" else object_id or hashlib.sha256(identity.encode()).hexdigest()[:32]
            openadr.put(
                connection, scope.pk, slot, ObjectRow(object_id, kind, body, scope.now_us, scope.now_us), _MOST[kind]
            )
            (row,) = openadr.of_kinds(connection, scope.pk, slot, tuple(_MOST), object_id)
            return self._shown(scope, row)

    def remove(self, kind: str, object_id: str) -> dict[str, Any]:
        """What a report meant stays among the facts."""
        found = self.one(kind, object_id)
        with self.database.write() as connection:
            scope = Scope.of(connection, self.program)
            openadr.remove(connection, scope.pk, scope.site(self.site).slot, object_id)
        return found
