"""A report as one HTML file, with its plots inside it and beside it."""

import base64
import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    plots: Mapping[str, Figure] = field(default_factory=dict)
    """By the name of the file, less its extension."""
    table: Grid | None = None


def write_report(folder: Path, title: str, notes: Sequence[str], sections: Sequence[Section]) -> Path:
    pictures = {}
    for section in sections:
        for name, figure in section.plots.items():
            figure.savefig(path := folder / f"{name}.png", dpi=130, metadata={"Software": None})
            pictures[name] = base64.b64encode(path.read_bytes()).decode()
    template = Environment(loader=PackageLoader("simulator.reports", "."), autoescape=True).get_template("report.html")
    report = folder / "report.html"
    report.write_text(template.render(title=title, notes=notes, sections=sections, pictures=pictures), encoding="utf-8")
    return report


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else float(f"{value:.8g}")
        # A name from a file must not become a formula in a spreadsheet.
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@")) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)


def figure_of(value: float | None, form: str = ".1f") -> str:
    return "–" if value is None or math.isnan(value) else format(value, form)


def dollars(amount: float) -> str:
    return "–" if math.isnan(amount) else f"{'-' if round(amount) < 0 else ''}${abs(amount):,.0f}"
