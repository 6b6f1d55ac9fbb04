"""Slurm's accounting, as `sacct -P` prints it."""

import math
import re

from app.files.tables import Table, key_of
from simulator.readers.traces import Columns, PowerModel, Trace, amount, named_cells

_COLUMNS: Columns = {
    "JobID": ("jobid", "jobidraw"),
    "Elapsed": ("elapsedraw", "elapsed"),
    "NCPUS": ("ncpus", "alloccpus", "alloctres"),
    "ConsumedEnergy": ("consumedenergyraw", "consumedenergy"),
    "TotalCPU": ("totalcpu",),
    "owner": ("partition", "user"),
}
_DURATION = re.compile(r"(?:(\d+)-)?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?", re.ASCII)
_SUFFIXES = "KMGTP"
_NOT_MEASURED_JOULES = 1e18  # a failed sensor is recorded as nearly 2**64


def is_header(cells: list[str]) -> bool:
    keys = set(map(key_of, cells))
    return all(not keys.isdisjoint(_COLUMNS[name]) for name in ("JobID", "Elapsed", "NCPUS"))


def read(table: Table, header_at: int, trace: Trace, power: PowerModel) -> None:
    last_id, last_owner, estimated = None, "", 0
    for line, cell in named_cells(table, header_at, _COLUMNS):
        trace.rows += 1
        if not cell["JobID"][:1].isdigit():
            fault = f"{cell['JobID'][:40]!r} does not start with a number" if cell["JobID"] else "is empty"
            raise table.error(line, f"JobID {fault}")
        # A spreadsheet saves the step 7.0 as 7, but a step has no partition or user.
        if re.search(r"[.,]", cell["JobID"].partition("[")[0]) or (
            cell["JobID"] == last_id and last_owner and not cell["owner"]
        ):
            trace.dropped["a step of a job"] += 1
            continue
        last_id, last_owner = cell["JobID"], cell["owner"]
        seconds, cores = _seconds(table, line, cell["Elapsed"], "Elapsed"), _cores(table, line, cell["NCPUS"])
        if not (seconds and cores):
            trace.dropped["never ran"] += 1
            continue
        busy_seconds = _seconds(table, line, cell["TotalCPU"] or "0", "TotalCPU")
        utilization = min(1.0, busy_seconds / (seconds * cores)) or math.nan
        joules = _scaled(table, line, cell["ConsumedEnergy"] or "0", "ConsumedEnergy", 1000)
        if 0 < joules < _NOT_MEASURED_JOULES:
            power_kw = joules / seconds / 1000
        else:
            power_kw, estimated = cores * float(power.kw_per_core(utilization if busy_seconds else 1)), estimated + 1
        trace.add(power_kw, cores * seconds / 3600, utilization, math.nan)
    if estimated:
        trace.notes.append(f"for {estimated:,} jobs with no energy on record, {power.note()}")


def _seconds(table: Table, line: int, text: str, column: str) -> float:
    if not (match := _DURATION.fullmatch(text)):
        return 0.0 if text.upper() == "INVALID" else amount(table, line, text, column)
    days, first, second, third, fraction = match.groups()
    # Slurm leaves out the hours only before a fraction. A spreadsheet leaves out the seconds.
    hours, minutes, seconds = ("0", first, second) if fraction and not third else (first, second, third or "0")
    whole = ((int(days or 0) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
    return whole + float(f"0.{(fraction or '.0')[1:]}")


def _cores(table: Table, line: int, text: str) -> float:
    if "=" in text or not text:
        text = dict(part.partition("=")[::2] for part in text.lower().split(",")).get("cpu", "0")
    return _scaled(table, line, text, "NCPUS", 1024)


def _scaled(table: Table, line: int, text: str, column: str, base: int) -> float:
    power = _SUFFIXES.find(text[-1].upper()) + 1
    return float(amount(table, line, text[:-1] if power else text, column, 1e20) * base**power)
