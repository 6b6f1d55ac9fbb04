"""Reading a database URL, and keeping its secrets out of every message."""

import re
from urllib.parse import unquote

from sqlalchemy import URL, exc, make_url

from app.store.errors import UnusableDatabase


def parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise UnusableDatabase("the database URL is not like sqlite:///flexcall.db or postgresql://host/name") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            raise UnusableDatabase("the database URL has more than one @; in a password, write @ as %40")
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise UnusableDatabase(f"flexcall runs on sqlite or postgresql, not on {backend}")
    if url.database in (None, "", ":memory:"):
        raise UnusableDatabase("SQLite needs a file, as in sqlite:///flexcall.db: a database in memory keeps nothing")
    return url


class Redactor:
    """Blanks whatever may be part of a password. One that was not escaped can end up in any part of a parsed URL."""

    def __init__(self, url: str) -> None:
        rest = url.partition("://")[2]
        secrets = [rest.rpartition("@")[0].partition(":")[2], *re.findall(r"password=(.*)", rest, re.IGNORECASE)]
        parts = {part for each in secrets for text in (each, unquote(each)) for part in re.split(r"[@:/?&#=\s]", text)}
        longest_first = sorted(filter(None, parts), key=len, reverse=True)
        self._secret = re.compile("|".join(rf"(?<!\w){re.escape(part)}(?!\w)" for part in longest_first) or r"(?!)")

    def __call__(self, message: str) -> str:
        return self._secret.sub("***", message)
