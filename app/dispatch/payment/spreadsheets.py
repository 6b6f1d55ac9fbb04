"""CSV that a spreadsheet reads as it was meant."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_READ_AS_A_VALUE = re.compile(
    rf"(?![1-9]\d{{0,10}}$|0$)[\d.-]+(e-?\d+)?|true|false|(\d+[.-]?)?{_MONTH}[\d.-]+|\d+[.-]?{_MONTH}", re.IGNORECASE
)


def by_site(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Each row starts with a site's id, which stays text."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    # No id can start a formula, but a spreadsheet would turn 007, 1e5 or mar-1 into a number or a date.
    writer.writerows([f'="{site}"' if _READ_AS_A_VALUE.fullmatch(site) else site, *cells] for site, *cells in rows)
    return text.getvalue()
