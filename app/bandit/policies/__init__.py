"""Every policy that a program can run: each ``Policy`` with a name, in any file of this folder."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, TypeAdapter

from app.bandit.policies.base import Policy, Scores
from app.bandit.policies.baselines import LargestLoad, Random, RoundRobin
from app.bandit.policies.myopic import LinearThompson, StateThompson
from app.bandit.policies.pooled_whittle import PooledWhittle
from app.bandit.policies.thompson_whittle import (
    AdaptiveTw,
    Exp4,
    GlobalUcbTw,
    LocalGlobalUcbTw,
    LocalUcbTw,
    ThompsonWhittle,
)
from app.discovery import modules_of

__all__ = ["DEFAULT_POLICY", "POLICIES", "AnyPolicy", "Policy", "Scores", "make_policy"]

_SHOWN_FIRST = (
    *(PooledWhittle, AdaptiveTw, ThompsonWhittle, LocalUcbTw, GlobalUcbTw, LocalGlobalUcbTw, Exp4),
    *(StateThompson, LinearThompson, LargestLoad, RoundRobin, Random),
)


def _find_policies() -> dict[str, type[Policy]]:
    found: dict[str, type[Policy]] = {}
    for kind in (*_SHOWN_FIRST, *(each for module in modules_of(__name__) for each in vars(module).values())):
        if not isinstance(kind, type) or not issubclass(kind, Policy):
            continue
        if isinstance(name := kind.model_fields["name"].default, str) and found.setdefault(name, kind) is not kind:
            raise TypeError(f"{kind.__name__} and {found[name].__name__} are both named {name!r}")
    return found


POLICIES = _find_policies()
if TYPE_CHECKING:
    AnyPolicy = Policy
else:
    AnyPolicy = Annotated[reduce(or_, POLICIES.values()), Field(discriminator="name")]
DEFAULT_POLICY = PooledWhittle()
_adapter: TypeAdapter[AnyPolicy] = TypeAdapter(AnyPolicy)


def make_policy(name: str, **settings: Any) -> AnyPolicy:
    """Return the policy of this name. Raises pydantic's ValidationError for a bad name or setting."""
    return _adapter.validate_python({"name": name, **settings})
