"""Reading job traces: Azure's VM table, MIT Supercloud's GPU summaries, and our plain layout."""

import math
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.files.errors import InputError
from app.files.numbers import looks_numeric
from app.files.packing import MIB
from app.files.tables import ReadOptions, Row, Table, key_of, tables
from simulator.jobs import Jobs

MOST_BYTES = 2048 * MIB
_Columns = dict[str, tuple[str, ...]]
_PLAIN: _Columns = {
    name: (key_of(name),)
    for name in ("job_id", "power_kw", "core_hours", "utilization", "interactive", "operation_type")
}
_PLAIN["utilization"] += ("utilisation",)
_SUPERCLOUD: _Columns = {
    name: (key_of(name),)
    for name in (
        "id_job",
        "powerusage_watts_avg",
        "totalexecutiontime_sec",
        "energyconsumed_joules",
        "smutilization_pct_avg",
    )
}
_LABELS: _Columns = {"id_job": ("idjob",), "model": ("model",)}
_YES_NO = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "": math.nan}

_AZURE_WIDTH = 11
_CREATED, _DELETED, _AVERAGE_CPU, _CATEGORY, _CORES = 3, 4, 6, 8, 9
_CATEGORIES = {"interactive": 1.0, "delay-insensitive": 0.0, "unknown": math.nan, "unkown": math.nan}
_OPEN_BUCKET_CORES = 30.0  # for ">24", as in Microsoft's own analysis
_LEAST_CORE_HOURS, _LEAST_CPU_PERCENT = 1.0, 10.0


@dataclass(frozen=True)
class PowerModel:
    """Azure's rows hold no power. It is taken to be these watts a core, at evenly spaced utilizations from 0 to 1."""

    watts_per_core: tuple[float, ...] = (3.0, 7.5, 10.0)


class _Trace:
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


def read_jobs(path: Path, options: ReadOptions | None = None, power: PowerModel | None = None) -> Jobs:
    """Read a trace. Supercloud's ``labelled_jobids.csv`` is used if it lies beside ``dcgm.csv`` or in its archive."""
    options, trace = options or ReadOptions(), _Trace()
    gpus, labels = dict[str, list[float]](), dict[str, str]()
    if path.is_dir() and (path / "dcgm.csv").exists():
        path = path / "dcgm.csv"
    for table in tables(path, MOST_BYTES, options):
        trace.notes += table.notes
        if (at := _header(table, _PLAIN, 1, 3)) is not None:
            _plain(table, at, trace)
        elif (at := _header(table, _SUPERCLOUD, 0, 3)) is not None:
            _gpu_rows(table, at, trace, gpus)
        elif (at := _header(table, _LABELS, 0, 2)) is not None:
            labels |= _labels(table, at)
        elif (at := table.find(_is_azure)) is not None:
            _azure(table, at, trace, power or PowerModel())
        else:
            line, cells = table.head[0]
            raise table.error(
                line,
                "found no header with power_kw and core_hours, none of Supercloud's dcgm.csv, and no row of Azure's"
                f" 11 columns; the file starts with {', '.join(cells)[:120]!r}",
            )
    if gpus and not labels and (beside := path.with_name("labelled_jobids.csv")).exists():
        for table in tables(beside, MOST_BYTES, options):
            labels |= _labels(table, at) if (at := _header(table, _LABELS, 0, 2)) is not None else {}
        trace.notes.append(f"models are from {beside.name}")
    for job, (watts, seconds, busy, count) in gpus.items():
        trace.add(watts / 1000, seconds / 3600, busy / count, math.nan, labels.get(job, ""))
    if not trace.rows:
        raise InputError(f"{path}: it holds only labels; give dcgm.csv" if labels else f"{path}: it holds no jobs")

    power_kw, core_hours, utilization, interactive = np.asarray(trace.numbers).reshape(-1, 4).T
    if (utilization > 1).any():
        utilization = utilization / 100
        trace.notes.append("utilization goes above 1, and was read as a percentage")
    return Jobs(
        power_kw,
        core_hours,
        utilization,
        interactive,
        kind=np.asarray(trace.kinds),
        source=path.name,
        rows=trace.rows,
        dropped=dict(trace.dropped),
        notes=tuple(dict.fromkeys(trace.notes)),
    )


def _header(table: Table, columns: _Columns, start: int, stop: int) -> int | None:
    """Find the row that names all the required columns, which are those from ``start`` to ``stop``."""
    required = {names[0] for names in list(columns.values())[start:stop]}
    return table.find(lambda cells: required <= set(map(key_of, cells)))


def _named(table: Table, header_at: int, columns: _Columns) -> Iterator[tuple[int, dict[str, str]]]:
    at, header = table.columns(header_at, columns), table.head[header_at][1]
    for line, cells in table.body(header_at + 1, len(header), header):
        yield line, {name: cells[at[name]].strip() if name in at else "" for name in columns}


def _amount(table: Table, line: int, text: str, column: str, most: float = 1e12) -> float:
    if not 0 <= (value := table.number(line, text, column)) <= most:
        raise table.error(line, f"{column} {text.strip()[:40]!r} is not from 0 to {most:g}")
    return value


def _plain(table: Table, header_at: int, trace: _Trace) -> None:
    for line, cell in _named(table, header_at, _PLAIN):
        if key_of(cell["job_id"]) in ("total", "sum", "grandtotal"):
            trace.notes.append(f"line {line} is a total, and was passed over")
            continue
        utilization = math.nan
        if text := cell["utilization"]:
            utilization = _amount(table, line, text.removesuffix("%"), "utilization", 100) / (100 if "%" in text else 1)
        if (interactive := _YES_NO.get(cell["interactive"].lower())) is None:
            interactive = _amount(table, line, cell["interactive"], "interactive", 1)
        power_kw, core_hours = (_amount(table, line, cell[name], name) for name in ("power_kw", "core_hours"))
        trace.rows += 1
        trace.add(power_kw, core_hours, utilization, interactive, cell["operation_type"].casefold())


def _job_id(text: str) -> str:
    return unicodedata.normalize("NFKC", text).removesuffix(".0")  # as pandas writes an integer column that has gaps


def _gpu_rows(table: Table, header_at: int, trace: _Trace, gpus: dict[str, list[float]]) -> None:
    """Add up each job's GPUs. A GPU-hour counts as a core-hour."""
    for line, cell in _named(table, header_at, _SUPERCLOUD):
        trace.rows += 1
        if not (job := _job_id(cell.pop("id_job"))):
            raise table.error(line, "id_job is empty")
        watts, seconds, joules, busy = (
            _amount(table, line, text, name, 100 if "pct" in name else 1e15)
            if text.lower() not in ("", "nan")
            else math.nan
            for name, text in cell.items()
        )
        if math.isnan(watts) and seconds > 0:
            watts = joules / seconds
        if not (watts > 0 and seconds > 0):
            trace.dropped["no measured power or run time"] += 1
            continue
        totals = gpus.get(job, [0.0] * 4)
        gpus[job] = [total + more for total, more in zip(totals, (watts, seconds, busy / 100, 1), strict=True)]


def _labels(table: Table, header_at: int) -> dict[str, str]:
    return {_job_id(cell["id_job"]): cell["model"].casefold() for _, cell in _named(table, header_at, _LABELS)}


def _is_azure(cells: list[str]) -> bool:
    return len(cells) >= _AZURE_WIDTH and cells[_CATEGORY].strip().lower() in _CATEGORIES


def _azure(table: Table, first: int, trace: _Trace, power: PowerModel) -> None:
    # A damaged first row must not pass for a title.
    while first and sum(map(looks_numeric, table.head[first - 1][1])) > 3:
        first -= 1
    start = len(trace.numbers)
    for row in table.body(first, _AZURE_WIDTH):
        trace.rows += 1
        cores, core_hours, cpu_percent, interactive = _vm(table, row)
        if core_hours < _LEAST_CORE_HOURS:
            trace.dropped["under 1 core-hour"] += 1
        elif cpu_percent < _LEAST_CPU_PERCENT:
            trace.dropped["under 10% average CPU"] += 1
        else:
            trace.add(cores, core_hours, min(1.0, cpu_percent / 100), interactive)
    added = np.asarray(trace.numbers)[start:].reshape(-1, 4)
    added[:, 0] *= np.interp(added[:, 2], np.linspace(0, 1, len(power.watts_per_core)), power.watts_per_core) / 1000
    trace.notes.append(
        f"power is estimated, at {', '.join(f'{w:g}' for w in power.watts_per_core)} W a core from idle to full load"
    )


def _vm(table: Table, row: Row) -> tuple[float, float, float, float]:
    line, cells = row
    if (interactive := _CATEGORIES.get(cells[_CATEGORY].strip().lower())) is None:
        raise table.error(
            line, f"the category {cells[_CATEGORY][:40]!r} is not Interactive, Delay-insensitive or Unknown"
        )
    seconds = _amount(table, line, cells[_DELETED], "the deletion time") - _amount(
        table, line, cells[_CREATED], "the creation time"
    )
    if seconds < 0:
        raise table.error(line, "the VM is deleted before it is created")
    is_open_bucket = cells[_CORES].replace(" ", "") == ">24"
    cores = _OPEN_BUCKET_CORES if is_open_bucket else _amount(table, line, cells[_CORES], "the core count", 10_000)
    return (
        cores,
        cores * seconds / 3600,
        _amount(table, line, cells[_AVERAGE_CPU], "the average CPU", 100.001),
        interactive,
    )
