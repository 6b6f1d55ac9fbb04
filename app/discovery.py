"""Finding a package's files, so that a new policy, baseline or market needs no line outside its own."""

from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType


def modules_of(package: str, first: Sequence[ModuleType] = (), last: Sequence[ModuleType] = ()) -> list[ModuleType]:
    """Import every module of a package. Those that are neither ``first`` nor ``last`` come between, by name."""
    found = (import_module(f"{package}.{each.name}") for each in iter_modules(import_module(package).__path__))
    return [*first, *(each for each in found if each not in (*first, *last)), *last]
