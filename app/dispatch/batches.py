"""Batches of prices or readings as facts. The journal holds a digest of each, so that the audit notices a change."""

import hashlib
from typing import Any

from app.bandit.arrays import Records
from app.dispatch.scope import Happened, Scope
from app.store import spans
from app.store.journal import Entry


def _digest(batch: Records) -> str:
    return hashlib.sha256(batch.tobytes()).hexdigest()


def record(scope: Scope, kind: Happened, batch: Records, **detail: Any) -> None:
    revision = scope.record(kind, count=len(batch), digest=_digest(batch), **detail)
    spans.add_batch(scope.connection, scope.pk, revision, batch)


def recorded(scope: Scope, entry: Entry) -> Records:
    if _digest(batch := spans.batch_at(scope.connection, scope.pk, entry.revision)) != entry.detail["digest"]:
        raise ValueError("its values are not those that were stored")
    return batch
