"""A file that is previewed, and then stored. The preview's form carries it, so that no server has to keep it."""

import base64
import binascii
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Self

from fastapi import Request
from pydantic import TypeAdapter

from app.console.forms import Form
from app.console.sessions import UPLOAD_BYTES
from app.dispatch.errors import Invalid
from app.files.errors import InputError
from app.files.tables import ReadOptions

_OPTIONS = ("timezone", "encoding", "decimal", "date_order", "stamps")


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes
    is_confirmed: bool

    @classmethod
    def posted(cls, request: Request) -> Self:
        form = Form.posted(request)
        try:
            name, content = next(iter(request.state.files), None) or (
                form.text("name"),
                base64.b64decode(form.text("content") or ""),
            )
        except (binascii.Error, ValueError):
            name, content = None, b""
        if not name:
            raise Invalid("choose a file", "file")
        if len(content) > UPLOAD_BYTES:
            raise Invalid(f"is larger than {UPLOAD_BYTES >> 20} MiB: zip it, or use `flexcall import`", "file")
        name = "".join(filter(str.isprintable, PureWindowsPath(name).name)).lstrip(".")[-60:] or "upload"
        return cls(name, content, is_confirmed=not request.state.files and form.text("store") is not None)

    @property
    def carried(self) -> dict[str, str]:
        return {"name": self.name, "content": base64.b64encode(self.content).decode()}

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield the file's path. A fault in reading it becomes a mistake in the form."""
        with tempfile.TemporaryDirectory(prefix="flexcall-upload-") as folder:
            (path := Path(folder) / self.name).write_bytes(self.content)
            try:
                yield path
            except InputError as error:
                raise Invalid(str(error).replace(f"{folder}/", ""), "file") from None


def read_options(form: Form) -> ReadOptions:
    return TypeAdapter(ReadOptions).validate_python({name: form.text(name) for name in _OPTIONS})
