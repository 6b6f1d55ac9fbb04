"""Import paths of earlier releases, which keep working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# An old module, and the modules that hold its names now. A leading dot stands for app.dispatch.
MOVED = {
    ".access": ".installation.access",
    ".answers": ".activations.answering .activations.stand_ins .rounds.cancelling",
    ".audit": ".audit.replaying",
    ".comparing": ".audit.differences",
    ".contexts": ".sites.contexts",
    ".contracts": ".contracts.usage .contracts.in_round app.retired",
    ".deciding": ".rounds.deciding",
    ".health": ".installation.health",
    ".inbox": ".activations.polling",
    ".limits": "app.timing.limits app.retired",
    ".observing": ".rounds.observing",
    ".overview": ".programs.overview",
    ".programs": ".programs.settings",
    ".reports": ".activations.reporting",
    ".rounds": ".rounds.opening .rounds.reading",
    ".settlement": ".payment.settlement",
    ".sites": ".sites.enrolling .sites.beliefs",
    ".upkeep": ".installation.archiving .installation.backups",
    "app.console.program_pages": "app.console.payment_pages",
    "app.schemas.common": "app.clock",
    "app.store.sheets": "app.timing.reasons",
    "app.store.posteriors": "app.store.sightings",
    "app.store.usage": "app.timing.limits",
    "app.store.activations": "app.retired",
    "app.store.programs": "app.store.journal app.clock app.retired",
    "simulator.errors": "app.files.errors",
    "simulator.prices": "app.files.prices.series simulator.synthetic_prices",
    "simulator.readers.files": "app.files.packing",
    "simulator.readers.numbers": "app.files.numbers",
    "simulator.readers.price_layouts": "app.files.prices.layouts app.files.prices.layouts.base app.files.prices.quotes",
    "simulator.readers.prices": "app.files.prices.reading",
    "simulator.readers.tables": "app.files.tables",
    "simulator.readers.times": "app.files.times",
}
RENAMED = {"Event": "Entry"}


def _full(name: str) -> str:
    return f"app.dispatch{name}" if name.startswith(".") else name


_HOMES = {_full(old): [_full(name) for name in new.split()] for old, new in MOVED.items()}


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _HOMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Forwarding(spec.loader, _HOMES[name])
        return spec


class _Forwarding(Loader):
    """Loads what is left of a module, if anything is, and looks up the rest of its names in their new homes."""

    def __init__(self, remains: Loader | None, homes: list[str]) -> None:
        self._remains, self._homes = remains, homes

    def exec_module(self, module: ModuleType) -> None:
        if self._remains is None and len(self._homes) == 1:  # the very same module, so that setting a name works too
            sys.modules[module.__name__] = import_module(self._homes[0])
            return
        if self._remains is not None:
            self._remains.exec_module(module)

        def forward(name: str) -> Any:
            # `from package import submodule` asks here first, and must not start importing the homes.
            is_submodule = PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
            for home in () if is_submodule or name.startswith("__") else self._homes:
                if hasattr(found := import_module(home), new_name := RENAMED.get(name, name)):
                    return getattr(found, new_name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = forward


def install() -> None:
    sys.meta_path.insert(0, _Finder())
