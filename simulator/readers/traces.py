"""What the readers of job traces share."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.bandit.arrays import FloatArray
from app.files.tables import Table, key_of

Columns = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class PowerModel:
    """Where a trace holds no power, it is taken to be these watts a core, at evenly spaced utilizations from 0 to 1."""

    watts_per_core: tuple[float, ...] = (3.0, 7.5, 10.0)

    def kw_per_core(self, utilization: ArrayLike) -> FloatArray:
        loads = np.linspace(0, 1, len(self.watts_per_core))
        return np.asarray(np.interp(np.asarray(utilization, float), loads, self.watts_per_core) / 1000)

    def note(self) -> str:
        return (
            f"power is estimated, at {', '.join(f'{w:g}' for w in self.watts_per_core)} W a core from idle to full load"
        )


class Trace:
    """Jobs as they are read, in compact columns."""

    def __init__(self) -> None:
        self.numbers = array("d")
        self.kinds = array("i")
        self.kind_names: dict[str, int] = {}
        self.rows, self.dropped = 0, Counter[str]()
        self.notes: list[str] = []

    def add(self, power_kw: float, core_hours: float, utilization: float, interactive: float, kind: str = "") -> None:
        self.numbers.extend((power_kw, core_hours, utilization, interactive))
        self.kinds.append(self.kind_names.setdefault(kind, len(self.kind_names)))


def find_header(table: Table, columns: Columns, start: int, stop: int) -> int | None:
    """Find the row that names all the required columns, which are those from ``start`` to ``stop``."""
    required = {names[0] for names in list(columns.values())[start:stop]}
    return table.find(lambda cells: required <= set(map(key_of, cells)))


def named_cells(table: Table, header_at: int, columns: Columns) -> Iterator[tuple[int, dict[str, str]]]:
    at, header = table.columns(header_at, columns), table.head[header_at][1]
    for line, cells in table.body(header_at + 1, len(header), header):
        yield line, {name: cells[at[name]].strip() if name in at else "" for name in columns}


def amount(table: Table, line: int, text: str, column: str, most: float = 1e12) -> float:
    if not 0 <= (value := table.number(line, text, column)) <= most:
        raise table.error(line, f"{column} {text.strip()[:40]!r} is not from 0 to {most:g}")
    return value
