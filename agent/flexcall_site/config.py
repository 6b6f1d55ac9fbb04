"""Reading the agent's config. `site.toml` beside this file documents it."""

import math
import re
import tomllib
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

Section = TypeVar("Section")
_HOURS = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)-([01]?\d|2[0-4]):([0-5]\d)")
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


class Fault(Exception):
    """Something that the site's own people must mend. The message says what."""


@dataclass(frozen=True)
class Commands:
    power: tuple[str, ...] = ()
    cut: tuple[str, ...] = ()
    restore: tuple[str, ...] = ()
    timeout_seconds: float = 30.0


@dataclass(frozen=True)
class Slurm:
    partitions: tuple[str, ...] = ()
    qos: tuple[str, ...] = ()
    accounts: tuple[str, ...] = ()
    watts_per_core: float = 10.0
    watts_per_gpu: float = 400.0
    idle_kw: float = 0.0
    queue_positions: float = 0


@dataclass(frozen=True)
class Rules:
    longest_cut_minutes: float = 240.0
    least_rest_minutes: float = 15.0
    least_notice_minutes: float = 0.0
    least_price_per_mwh: float = -math.inf
    most_cut_kw: float = math.inf
    never_between: tuple[str, ...] = ()
    pause_file: str = ""

    @property
    def barred_minutes(self) -> set[int]:
        """Return the minutes of the day in which nothing is cut."""
        barred: set[int] = set()
        for hours in self.never_between:
            if not (match := _HOURS.fullmatch(hours)):
                raise Fault(f"rules.never_between: {hours!r} is not like 09:00-17:00")
            first, stop = (60 * int(match[at]) + int(match[at + 1]) for at in (1, 3))
            barred |= {minute % 1440 for minute in range(first, stop + 1440 * (stop < first))}
        return barred


@dataclass(frozen=True)
class Config:
    url: str
    program: str
    site: str
    token_file: str
    state_dir: str
    context_seconds: float = 20.0
    sample_seconds: float = 5.0
    commands: Commands = field(default_factory=Commands)
    rules: Rules = field(default_factory=Rules)
    slurm: Slurm | None = None
    folder: Path = Path()

    def token(self) -> str:
        try:
            return _text_of(self.folder / self.token_file).strip()
        except Fault as fault:
            raise Fault(f"token_file: {fault}") from None


def _text_of(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise Fault(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise Fault(f"{path} is not UTF-8") from None


def read_config(path: Path) -> Config:
    try:
        values = tomllib.loads(_text_of(path))
    except tomllib.TOMLDecodeError as error:
        raise Fault(f"{path} is not TOML: {error}") from None
    kinds = {"commands": Commands, "rules": Rules, "slurm": Slurm}
    sections: dict[str, Any] = {
        name: _section(kind, values.pop(name), f"{name}.") for name, kind in kinds.items() if name in values
    }
    config = _section(Config, values, "", folder=path.resolve().parent, **sections)
    _check(config)
    return config


def _section(kind: type[Section], values: Any, prefix: str, **given: Any) -> Section:
    if not isinstance(values, dict):
        raise Fault(f"{prefix[:-1]} must be a section")
    known = {each.name: each for each in fields(kind) if each.name not in given}  # type: ignore[arg-type]
    for name, value in values.items():
        if name not in known:
            raise Fault(f"{prefix}{name} is not a setting; there are {', '.join(known)}")
        if known[name].type is str:
            is_sound, wanted = isinstance(value, str), "text in quotes"
        elif known[name].type is float:
            is_sound, wanted = (
                type(value) in (int, float) and math.isfinite(value) and (value >= 0 or "price" in name),
                "a number, 0 or more",
            )
        else:
            is_sound, wanted = (
                isinstance(value, list) and all(isinstance(each, str) for each in value),
                'a list such as ["a", "b"]',
            )
        if not is_sound:
            raise Fault(f"{prefix}{name} must be {wanted}")
    if lacking := [
        name for name, each in known.items() if each.default is each.default_factory is MISSING and name not in values
    ]:
        raise Fault(f"{prefix}{lacking[0]} is missing")
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}, **given)


def _check(config: Config) -> None:
    commands, slurm = config.commands, config.slurm
    for name in ("program", "site"):
        if not _ID.fullmatch(getattr(config, name)):
            raise Fault(f"{name} must be the id that the operator gave you")
    if slurm and (commands.cut or commands.restore):
        raise Fault("[slurm] cuts and restores by itself, so leave out commands.cut and commands.restore")
    if slurm and not (slurm.partitions or slurm.qos or slurm.accounts):
        raise Fault("[slurm] must list the partitions, qos or accounts whose jobs are flexible")
    if not slurm and (lacking := [name for name in ("power", "cut", "restore") if not getattr(commands, name)]):
        raise Fault(f"commands.{lacking[0]} is missing")
    if (
        min(config.context_seconds, config.sample_seconds, commands.timeout_seconds, config.rules.longest_cut_minutes)
        <= 0
    ):
        raise Fault("context_seconds, sample_seconds, timeout_seconds and longest_cut_minutes must be above 0")
    if len(config.rules.barred_minutes) == 1440:
        raise Fault("rules.never_between leaves no time at all")
