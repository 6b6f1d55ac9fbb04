"""Reading job traces: Azure's VM table, MIT Supercloud's GPU summaries, Slurm's accounting, and our plain layout."""

import math
import unicodedata
from pathlib import Path

import numpy as np

from app.files.errors import InputError
from app.files.numbers import looks_numeric
from app.files.packing import MIB
from app.files.tables import ReadOptions, Row, Table, key_of, tables
from simulator.jobs import Jobs
from simulator.readers import slurm
from simulator.readers.traces import Columns, PowerModel, Trace, amount, find_header, named_cells

MOST_BYTES = 2048 * MIB
_PLAIN: Columns = {
    name: (key_of(name),)
    for name in ("job_id", "power_kw", "core_hours", "utilization", "interactive", "operation_type")
}
_PLAIN["utilization"] += ("utilisation",)
_SUPERCLOUD: Columns = {
    name: (key_of(name),)
    for name in (
        "id_job",
        "powerusage_watts_avg",
        "totalexecutiontime_sec",
        "energyconsumed_joules",
        "smutilization_pct_avg",
    )
}
_LABELS: Columns = {"id_job": ("idjob",), "model": ("model",)}
_YES_NO = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "": math.nan}

_AZURE_WIDTH = 11
_CREATED, _DELETED, _AVERAGE_CPU, _CATEGORY, _CORES = 3, 4, 6, 8, 9
_CATEGORIES = {"interactive": 1.0, "delay-insensitive": 0.0, "unknown": math.nan, "unkown": math.nan}
_OPEN_BUCKET_CORES = 30.0  # for ">24", as in Microsoft's own analysis
_LEAST_CORE_HOURS, _LEAST_CPU_PERCENT = 1.0, 10.0


def read_jobs(path: Path, options: ReadOptions | None = None, power: PowerModel | None = None) -> Jobs:
    """Read a trace. Supercloud's ``labelled_jobids.csv`` is used if it lies beside ``dcgm.csv`` or in its archive."""
    options, trace = options or ReadOptions(), Trace()
    gpus, labels = dict[str, list[float]](), dict[str, str]()
    if path.is_dir() and (path / "dcgm.csv").exists():
        path = path / "dcgm.csv"
    for table in tables(path, MOST_BYTES, options):
        trace.notes += table.notes
        if (at := find_header(table, _PLAIN, 1, 3)) is not None:
            _plain(table, at, trace)
        elif (at := find_header(table, _SUPERCLOUD, 0, 3)) is not None:
            _gpu_rows(table, at, trace, gpus)
        elif (at := find_header(table, _LABELS, 0, 2)) is not None:
            labels |= _labels(table, at)
        elif (at := table.find(slurm.is_header)) is not None:
            slurm.read(table, at, trace, power or PowerModel())
        elif (at := table.find(_is_azure)) is not None:
            _azure(table, at, trace, power or PowerModel())
        else:
            line, cells = table.head[0]
            raise table.error(
                line,
                "found no header with power_kw and core_hours, none of Supercloud's dcgm.csv, none of `sacct -P` with"
                " JobID, Elapsed and NCPUS, and no row of Azure's"
                f" 11 columns; the file starts with {', '.join(cells)[:120]!r}",
            )
    if gpus and not labels and (beside := path.with_name("labelled_jobids.csv")).exists():
        for table in tables(beside, MOST_BYTES, options):
            labels |= _labels(table, at) if (at := find_header(table, _LABELS, 0, 2)) is not None else {}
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


def _plain(table: Table, header_at: int, trace: Trace) -> None:
    for line, cell in named_cells(table, header_at, _PLAIN):
        if key_of(cell["job_id"]) in ("total", "sum", "grandtotal"):
            trace.notes.append(f"line {line} is a total, and was passed over")
            continue
        utilization = math.nan
        if text := cell["utilization"]:
            utilization = amount(table, line, text.removesuffix("%"), "utilization", 100) / (100 if "%" in text else 1)
        if (interactive := _YES_NO.get(cell["interactive"].lower())) is None:
            interactive = amount(table, line, cell["interactive"], "interactive", 1)
        power_kw, core_hours = (amount(table, line, cell[name], name) for name in ("power_kw", "core_hours"))
        trace.rows += 1
        trace.add(power_kw, core_hours, utilization, interactive, cell["operation_type"].casefold())


def _job_id(text: str) -> str:
    return unicodedata.normalize("NFKC", text).removesuffix(".0")  # as pandas writes an integer column that has gaps


def _gpu_rows(table: Table, header_at: int, trace: Trace, gpus: dict[str, list[float]]) -> None:
    """Add up each job's GPUs. A GPU-hour counts as a core-hour."""
    for line, cell in named_cells(table, header_at, _SUPERCLOUD):
        trace.rows += 1
        if not (job := _job_id(cell.pop("id_job"))):
            raise table.error(line, "id_job is empty")
        watts, seconds, joules, busy = (
            amount(table, line, text, name, 100 if "pct" in name else 1e15)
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
    return {_job_id(cell["id_job"]): cell["model"].casefold() for _, cell in named_cells(table, header_at, _LABELS)}


def _is_azure(cells: list[str]) -> bool:
    return len(cells) >= _AZURE_WIDTH and cells[_CATEGORY].strip().lower() in _CATEGORIES


def _azure(table: Table, first: int, trace: Trace, power: PowerModel) -> None:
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
    added[:, 0] *= power.kw_per_core(added[:, 2])
    trace.notes.append(power.note())


def _vm(table: Table, row: Row) -> tuple[float, float, float, float]:
    line, cells = row
    if (interactive := _CATEGORIES.get(cells[_CATEGORY].strip().lower())) is None:
        raise table.error(
            line, f"the category {cells[_CATEGORY][:40]!r} is not Interactive, Delay-insensitive or Unknown"
        )
    seconds = amount(table, line, cells[_DELETED], "the deletion time") - amount(
        table, line, cells[_CREATED], "the creation time"
    )
    if seconds < 0:
        raise table.error(line, "the VM is deleted before it is created")
    is_open_bucket = cells[_CORES].replace(" ", "") == ">24"
    cores = _OPEN_BUCKET_CORES if is_open_bucket else amount(table, line, cells[_CORES], "the core count", 10_000)
    return (
        cores,
        cores * seconds / 3600,
        amount(table, line, cells[_AVERAGE_CPU], "the average CPU", 100.001),
        interactive,
    )
