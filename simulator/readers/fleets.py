"""Files of fleets whose true dynamics are known."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.bandit.states import FEATURES, StateSpace
from app.files.errors import InputError
from app.files.packing import read_text
from simulator.sites.tabular import TabularFleet

_Row = dict[int, Annotated[float, Field(ge=0)]]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _State(_Part):
    saved_kwh: float
    power_kw: float = Field(ge=0)
    utilization: float | None = None
    core_hours: float | None = None
    interactive_share: float | None = None
    passive: _Row
    active: _Row


class _Site(_Part):
    start: int = Field(ge=0)
    states: list[_State] = Field(min_length=1, max_length=1000)


class _Fleet(_Part):
    sites: list[_Site] = Field(min_length=1)


class _File(_Part):
    budget: int = Field(ge=1)
    discount: float = Field(ge=0, lt=1)
    reward_noise: float = Field(ge=0)
    fleets: list[_Fleet] = Field(min_length=1)


@dataclass(frozen=True)
class FleetFile:
    name: str
    budget: int
    fleets: list[TabularFleet]


def read_fleets(path: Path) -> FleetFile:
    try:
        parsed = _File.model_validate_json(read_text(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}") from None
    fleets = [_tabulate(fleet, parsed, f"{path}: fleets.{number}") for number, fleet in enumerate(parsed.fleets)]
    return FleetFile(path.stem, parsed.budget, fleets)


def _tabulate(fleet: _Fleet, file: _File, where: str) -> TabularFleet:
    states = len(fleet.sites[0].states)
    transitions = np.zeros((2, len(fleet.sites), states, states))
    for number, site in enumerate(fleet.sites):
        if len(site.states) != states or site.start >= states:
            raise InputError(f"{where}.sites.{number}: every site needs {states} states, and a start among them")
        for origin, state in enumerate(site.states):
            for action, row in enumerate((state.passive, state.active)):
                if not all(0 <= key < states for key in row) or abs(sum(row.values()) - 1) > 1e-3:
                    raise InputError(
                        f"{where}.sites.{number}.states.{origin}: a row must give states from 0 to {states - 1}"
                        " probabilities that add up to 1"
                    )
                transitions[action, number, origin, list(row)] = list(row.values())
    saved_kwh = np.array([[state.saved_kwh for state in site.states] for site in fleet.sites])
    features = [[[getattr(state, name) for name in FEATURES] for state in site.states] for site in fleet.sites]
    return TabularFleet(
        space=StateSpace(states),
        saved_kwh=saved_kwh,
        delay_cost=np.zeros_like(saved_kwh),
        features=np.array(features, float),
        transitions=transitions / transitions.sum(axis=-1, keepdims=True),
        first_state=np.array([site.start for site in fleet.sites]),
        discount=file.discount,
        reward_noise=file.reward_noise,
    )
