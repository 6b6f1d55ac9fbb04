"""Opening a file whatever it is packed in, within a limit on its size once unpacked."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

import charset_normalizer

from app.files.errors import InputError

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
MIB = 1024 * 1024
MOST_LINES = 10_000_000
_LONGEST_LINE_BYTES = MIB
_DEEPEST_PACKING = 3
_MOST_MEMBERS = 10_000
_MOST_WORKBOOK_TEXT_BYTES = 64 * MIB  # the parts of a workbook other than its sheets are held in memory
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Source:
    """A text file or a workbook, perhaps inside an archive."""

    name: str
    open: Opener
    encoding: str | None
    """None for a workbook."""
    is_guessed: bool = False

    @property
    def is_xml(self) -> bool:
        if self.encoding is None:
            return False
        with self.text() as text:
            return text.read(512).lstrip("\ufeff \t\r\n").startswith("<")

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        with damage_as_input_error(self.name), self.open() as file:
            yield io.TextIOWrapper(file, self.encoding, newline="")


@contextmanager
def damage_as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise InputError(f"{name}: its text cannot be decoded ({error}); name its encoding with --encoding") from None
    except _DAMAGE as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


class _Allowance:
    """What is left of the limits, over all that one file unpacks to."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._path, self._most_bytes, self._bytes, self._lines = path, most_bytes, 0, 0

    def check(self, more_bytes: int) -> None:
        if self._bytes + more_bytes > self._most_bytes:
            raise InputError(f"{self._path}: unpacked, it is larger than the limit of {self._most_bytes // MIB:,} MiB")

    def spend(self, size_bytes: int, lines: int = 0) -> None:
        self.check(size_bytes)
        self._bytes, self._lines = self._bytes + size_bytes, self._lines + lines
        if self._lines > MOST_LINES:
            raise InputError(f"{self._path}: it has more than the limit of {MOST_LINES:,} lines")


def sources(path: Path, most_bytes: int, encoding: str | None = None) -> list[Source]:
    """Return what a file holds. The kind of packing is told from the content, never from the name."""
    if encoding:
        try:
            "".encode(encoding)
        except LookupError:
            raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    with damage_as_input_error(str(path)):
        allowance = _Allowance(path, most_bytes)
        allowance.check(path.stat().st_size)
        return list(_unpack(str(path), lambda: path.open("rb"), allowance, encoding, depth=0))


def files_in(given: Path | Iterable[Path]) -> list[Path]:
    """Return the files that were named, and in place of a folder those in it that may hold data."""
    paths = [given] if isinstance(given, Path) else list(given)
    found = [
        each
        for path in paths
        for each in (sorted(path.iterdir()) if path.is_dir() else [path])
        if each is path or (each.is_file() and _may_hold_data(each.name))
    ]
    if not found:
        raise InputError(f"{', '.join(map(str, paths))}: it holds no CSV file or workbook")
    return found


def read_text(path: Path, most_bytes: int = 256 * MIB) -> str:
    found = sources(path, most_bytes)
    if len(found) != 1 or found[0].encoding is None:
        raise InputError(f"{path}: expected one text file")
    with found[0].text() as text:
        return text.read()


def _unpack(name: str, opener: Opener, allowance: _Allowance, encoding: str | None, depth: int) -> Iterator[Source]:
    if depth > _DEEPEST_PACKING:
        raise InputError(f"{name}: it is packed more than {_DEEPEST_PACKING} archives deep")
    with opener() as file:
        start = file.read(8)
    if start.startswith(b"\x1f\x8b"):
        yield from _unpack(name, partial(_gunzip, opener), allowance, encoding, depth + 1)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if depth:  # zip needs to seek, which a stream of unpacked bytes does slowly
            opener = _buffered(name, opener, allowance)
        yield from _unzip(name, opener, allowance, encoding, depth)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old .xls or a protected workbook; save it as .xlsx or .csv")
    else:
        yield _survey(name, opener, allowance, encoding)


@contextmanager
def _gunzip(opener: Opener) -> Iterator[IO[bytes]]:
    with opener() as packed, gzip.GzipFile(fileobj=packed, mode="rb") as unpacked:
        yield cast(IO[bytes], unpacked)


@contextmanager
def _member(opener: Opener, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with opener() as packed, zipfile.ZipFile(packed) as archive, archive.open(member) as unpacked:
        yield unpacked


def _buffered(name: str, opener: Opener, allowance: _Allowance) -> Opener:
    with opener() as file:
        data = file.read(128 * MIB + 1)
    if len(data) > 128 * MIB:
        raise InputError(f"{name}: an archive inside an archive may be up to 128 MiB; unpack the outer one first")
    allowance.spend(len(data))
    return partial(io.BytesIO, data)


def _unzip(name: str, opener: Opener, allowance: _Allowance, encoding: str | None, depth: int) -> Iterator[Source]:
    with opener() as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    # zipfile never yields more than a member's declared size, so the declarations can be trusted.
    declared_bytes = sum(member.file_size for member in members)
    allowance.check(declared_bytes)
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"{name}: it holds more than the limit of {_MOST_MEMBERS:,} files")
    if any(member.filename == "xl/workbook.xml" for member in members):
        if sum(m.file_size for m in members if not m.filename.startswith("xl/worksheets/")) > _MOST_WORKBOOK_TEXT_BYTES:
            raise InputError(
                f"{name}: its text and styles are larger than the limit of {_MOST_WORKBOOK_TEXT_BYTES // MIB} MiB"
            )
        allowance.spend(declared_bytes)
        yield Source(name, opener, None)
        return

    wanted = [member for member in members if not member.is_dir() and _may_hold_data(member.filename)]
    if not wanted:
        raise InputError(f"{name}: the archive holds no CSV file or workbook")
    for member in sorted(wanted, key=lambda member: member.filename):
        yield from _unpack(
            f"{name}: {member.filename}", partial(_member, opener, member), allowance, encoding, depth + 1
        )


def _may_hold_data(name: str) -> bool:
    path = PurePosixPath(name.lower())
    hidden = any(part.startswith((".", "~$", "__macosx")) for part in path.parts) or path.stem in ("readme", "license")
    return not hidden and path.suffix in ("", ".csv", ".tsv", ".txt", ".xlsx", ".zip", ".gz", ".json", ".xml")


def _survey(name: str, opener: Opener, allowance: _Allowance, encoding: str | None) -> Source:
    """Read a text file once, quickly, to hold it to the limits and to find its encoding."""
    decoder, is_utf8, start, accented, line_bytes = codecs.getincrementaldecoder("utf-8")(), True, b"", b"", 0
    with opener() as file:
        while chunk := file.read(MIB):
            start = start or chunk[:4096]
            lines = max(chunk.count(b"\n"), chunk.count(b"\r"))
            allowance.spend(len(chunk), lines)
            line_bytes = 0 if lines else line_bytes + len(chunk)
            if line_bytes >= _LONGEST_LINE_BYTES and not start.lstrip(codecs.BOM_UTF8 + b" \r\n").startswith(
                (b"{", b"<")
            ):
                raise InputError(f"{name}: it has a line longer than the limit of {_LONGEST_LINE_BYTES // MIB} MiB")
            if not chunk.isascii() and len(accented) < 20_000:
                accented += b"\n".join(line for line in chunk.splitlines() if not line.isascii())[:20_000]
            try:
                is_utf8 = is_utf8 and decoder.decode(chunk) is not None
            except UnicodeDecodeError:
                is_utf8 = False
    if marked := next((found for mark, found in _MARKS if start.startswith(mark)), encoding):
        return Source(name, opener, marked)
    if start.count(0) > len(start) // 3:
        return Source(name, opener, "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    if is_utf8:
        return Source(name, opener, "utf-8-sig")
    _refuse_mixed_encodings(name, opener, accented)
    matches = charset_normalizer.from_bytes(accented, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"])
    best = matches.best()
    # Code pages differ in names and never in numbers. Among guesses that are as good, take the commonest.
    western = best is None or any(
        "cp1252" in each.could_be_from_charset and each.chaos <= best.chaos for each in matches
    )
    return Source(name, opener, "cp1252" if western or best is None else best.encoding, is_guessed=True)


def _refuse_mixed_encodings(name: str, opener: Opener, accented: bytes) -> None:
    """Text that is mostly UTF-8 is damaged, not in a code page. A guess would give one place two names."""
    text = accented.decode(errors="replace")
    if 3 * text.count("\ufffd") < sum(not character.isascii() for character in text):
        with opener() as file:
            line = next(n for n, content in enumerate(file, start=1) if "\ufffd" in content.decode(errors="replace"))
        raise InputError(f"{name}, line {line}: the file is UTF-8 but for a byte here; save it again as UTF-8")
