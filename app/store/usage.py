"""How much of its contract each site with limits has used, as of its latest activation."""

from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection, delete, select

from app.bandit.arrays import Records
from app.store import bulk
from app.store.tables import usage
from app.timing.limits import USAGE

_NAMES = USAGE.names or ()


def load(connection: Connection, program_pk: int) -> Records:
    query = select(*(usage.c[name] for name in _NAMES)).where(usage.c.program_pk == program_pk).order_by(usage.c.slot)
    return np.array(list(map(tuple, connection.execute(query).all())), USAGE)


def save(connection: Connection, program_pk: int, records: Records) -> None:
    bulk.put(connection, usage, program_pk, {name: records[name].tolist() for name in _NAMES}, "replace")


def clear(connection: Connection, program_pk: int, slots: Collection[int]) -> None:
    if slots:
        connection.execute(
            delete(usage).where(usage.c.program_pk == program_pk, bulk.among(connection, usage.c.slot, slots))
        )
