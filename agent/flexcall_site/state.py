"""What the agent must remember through a crash. It is one file, replaced whole and synced at each change."""

import fcntl
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from flexcall_site.config import Fault


@dataclass
class Duty:
    """An activation or a booking that the site has agreed to. Times are in seconds since 1970."""

    starts: float
    ends: float
    kw: float
    is_over: bool = False
    """It needs no more cutting: it has ended, failed or been cut short."""
    saved_kwh: float = 0.0


@dataclass
class State:
    owner: str = ""
    """Whose it is: a program and a site."""
    duties: dict[str, Duty] = field(default_factory=dict)
    """By path, such as ``activations/7``."""
    outbox: list[tuple[str, dict[str, Any] | None]] = field(default_factory=list)
    revisions: dict[str, int] = field(default_factory=dict)
    may_be_cut: bool = False
    """Set before anything is cut, and cleared only after a restore has succeeded."""
    touched: dict[str, str] = field(default_factory=dict)
    """What the load itself needs in order to restore."""
    last_cut: tuple[float, float] = (0.0, 0.0)
    """When the latest run of cuts without a rest began and ended."""


class Disk:
    def __init__(self, folder: Path | None) -> None:
        """With no folder, nothing is kept."""
        self._folder, self._written, self.state = folder, "", State()
        if folder is None:
            return
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise Fault(f"another agent is using {folder}") from None
        except OSError as error:
            raise Fault(f"state_dir: cannot use {folder}: {error.strerror}") from None
        try:
            kept = json.loads((folder / "state.json").read_text())
            self.state = State(**kept | {"duties": {path: Duty(**duty) for path, duty in kept["duties"].items()}})
        except FileNotFoundError:
            pass
        except (ValueError, TypeError, KeyError, AttributeError):
            (folder / "state.json").replace(folder / "state.damaged")
            self.state.may_be_cut = True  # for all that we know

    def save(self) -> None:
        if self._folder is None or (text := json.dumps(asdict(self.state))) == self._written:
            return
        with (draft := self._folder / "state.new").open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._folder / "state.json")
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self._written = text

    def close(self) -> None:
        if self._folder is not None:
            os.close(self._lock)
