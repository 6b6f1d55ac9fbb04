"""Rows of text cells out of CSV in any dialect, or out of a workbook."""

import csv
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal

import openpyxl

from app.files.errors import InputError
from app.files.numbers import Mark, NumberReader
from app.files.packing import MOST_LINES, Source, sources

Row = tuple[int, list[str]]
"""A line number and its cells."""
_SEPARATORS = "\t;|,"  # in order of preference, since decimal commas can look like separators
_HEAD_ROWS = 200


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say where a file is ambiguous."""

    timezone: str | None = None
    encoding: str | None = None
    decimal: Mark | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a row's time is."""


def key_of(heading: str) -> str:
    """Return a column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading)).casefold()


@dataclass
class Table:
    name: str
    head: list[Row]
    """The first rows that are not blank."""
    tail: Iterator[Row]
    read_number: NumberReader
    notes: list[str] = field(default_factory=list)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")

    def number(self, line: int, text: str, column: str) -> float:
        try:
            return self.read_number(text)
        except ValueError as error:
            shown = f" {text.strip()[:40]!r}" if text.strip() else ""
            raise self.error(line, f"{column}{shown} {error}") from None

    def find(self, is_start: Callable[[list[str]], object]) -> int | None:
        """Return the position in ``head`` of the first row that passes the test. What is above it is a title."""
        return next((at for at, (_, cells) in enumerate(self.head) if is_start(cells)), None)

    def columns(self, header_at: int, aliases: Mapping[str, Sequence[str]]) -> dict[str, int]:
        """Return the column of each role that the header names, by the first of its aliases that is there."""
        line, cells = self.head[header_at]
        keys, found = [key_of(cell) for cell in cells], {}
        for role, names in aliases.items():
            if (name := next((name for name in names if name in keys), None)) is not None:
                if keys.count(name) > 1:
                    raise self.error(line, f"two columns are named {cells[keys.index(name)].strip()!r}")
                found[role] = keys.index(name)
        return found

    def body(self, first: int, width: int, header: list[str] | None = None) -> Iterator[Row]:
        """Yield the rows from that position in ``head`` on, padded to the width. A repeated header is passed over."""
        for line, cells in chain(self.head[first:], self.tail):
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            elif len(cells) > width and "".join(cells[width:]).strip():
                raise self.error(
                    line, f"it has {len(cells)} cells where {width} are expected; is a comma not in quotes?"
                )
            if cells != header:
                yield line, cells


def tables(path: Path, most_bytes: int, options: ReadOptions) -> Iterator[Table]:
    """Yield each CSV file or sheet that is not empty. Each must be read before the next is asked for."""
    found = sources(path, most_bytes, options.encoding)
    for source in [each for each in found if not each.is_xml] or found:
        yield from tables_in(source, options)


def tables_in(source: Source, options: ReadOptions) -> Iterator[Table]:
    for name, rows, points_are_usual in _sheets(source) if source.encoding is None else _text(source):
        filled = (row for row in rows if row[1] and (row[1][0].strip() or "".join(row[1]).strip()))
        if head := list(islice(filled, _HEAD_ROWS)):
            sample = (cell for _, cells in head for cell in cells if len(cell) < 40)
            mark = "." if source.encoding is None and not options.decimal else options.decimal
            table = Table(name, head, filled, NumberReader(sample, mark, points_are_usual=points_are_usual))
            if source.is_guessed:
                table.notes.append(
                    f"the text is not UTF-8, and was read as {source.encoding} (--encoding changes that)"
                )
            yield table


def _text(source: Source) -> Iterator[tuple[str, Iterator[Row], bool]]:
    with source.text() as text:
        lines = list(islice(text, _HEAD_ROWS))
        separator = _separator(lines)
        yield source.name, _csv_rows(source, separator), separator != ";"


def _separator(lines: Sequence[str]) -> str:
    def support(separator: str) -> int:
        """How many lines agree on a number of cells above one."""
        unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines)
        widths = Counter(count for line in unquoted if (count := line.count(separator)))
        return max(widths.values(), default=0)

    return max(_SEPARATORS, key=support) if any(map(support, _SEPARATORS)) else ","


def _csv_rows(source: Source, separator: str) -> Iterator[Row]:
    with source.text() as text:
        reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True), 0
        try:
            for cells in reader:
                if reader.line_num > line + 5:
                    raise csv.Error("a quotation mark is not closed")
                yield line + 1, cells
                line = reader.line_num
        except csv.Error as error:
            raise InputError(f"{source.name}, line {line + 1}: {error}") from None


def _sheets(source: Source) -> Iterator[tuple[str, Iterator[Row], bool]]:
    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        for sheet in _guarded(
            source.name, lambda: openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        ):
            name = f"{source.name}, sheet {sheet.title!r}"
            yield name, _sheet_rows(name, sheet), True


def _sheet_rows(name: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare them wrongly
    for line, values in enumerate(_guarded(name, lambda: sheet.iter_rows(values_only=True)), start=1):
        if line > MOST_LINES:
            raise InputError(f"{name}: it has more than the limit of {MOST_LINES:,} lines")
        yield line, [_cell_text(value) for value in values]


def _guarded(name: str, produce: Callable[[], Iterable[Any]]) -> Iterator[Any]:
    try:
        yield from produce()
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{name}: the workbook is damaged: {error}") from None


def _cell_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime() if value.year <= 1900:  # how 24:00 is kept in a cell formatted as a time
            return f"{24 + value.hour}:{value.minute:02}"
        case datetime() | time():
            # A spreadsheet keeps times as fractions of a day, so they come back a little off.
            whole = datetime.combine(datetime.min, value) if isinstance(value, time) else value  # noqa: DTZ901
            return (whole + timedelta(milliseconds=500)).strftime(
                "%H:%M:%S" if isinstance(value, time) else "%Y-%m-%d %H:%M:%S"
            )
        case timedelta():
            return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value)
