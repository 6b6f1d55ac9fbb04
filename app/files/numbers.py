"""Numbers as people write them: with decimal points or commas, thousands marks, signs and currency."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ","]
_DRESSING = str.maketrans({"−": "-", "–": "-", "$": None, "€": None, " ": None, "'": None, "’": None})


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(\{thousands}\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}(\{decimal}\d*)?|\{decimal}\d+)([eE][+-]?\d+)?", re.ASCII)


_GRAMMARS: dict[Mark, re.Pattern[str]] = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _undressed(text: str) -> str:
    bare = unicodedata.normalize("NFKC", text).strip().translate(_DRESSING)
    return f"-{bare[1:-1]}" if bare.startswith("(") and bare.endswith(")") else bare


def _possible_marks(bare: str) -> list[Mark]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(bare)]


def looks_numeric(text: str) -> bool:
    return bool(_possible_marks(_undressed(text)))


class NumberReader:
    """Reads one table's numbers. 1,234 and 1.234 are read only once the table has shown which mark is its decimal."""

    def __init__(self, sample: Iterable[str], mark: Mark | None, *, points_are_usual: bool) -> None:
        self._points_are_usual = points_are_usual
        if mark is None:
            shown = [marks[0] for text in set(sample) if len(marks := _possible_marks(_undressed(text))) == 1]
            mark = max(_GRAMMARS, key=shown.count) if shown else None
        self._mark = mark

    def __call__(self, text: str) -> float:
        """Return the number, or raise ValueError with the rest of a sentence that starts with the cell."""
        if self._mark == "." and "_" not in text:
            try:
                if math.isfinite(value := float(text)):
                    return value
            except ValueError:
                pass
        bare = _undressed(text)
        if not (marks := _possible_marks(bare)):
            raise ValueError("is not a number" if text.strip() else "is empty")
        if self._mark is None and len(marks) == 1:
            self._mark = marks[0]
        if self._mark is None and ("," in bare or ("." in bare and not self._points_are_usual)):
            raise ValueError("could be in thousands or a fraction; name the decimal mark with --decimal")
        if (mark := self._mark or ".") not in marks:
            raise ValueError(f"does not have {mark!r} as its decimal mark, as the other numbers do")
        if not math.isfinite(value := float(bare.replace("," if mark == "." else ".", "").replace(",", "."))):
            raise ValueError("is too large")
        return value
