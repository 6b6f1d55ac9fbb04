"""Every policy that a program can run."""

from typing import Annotated, Any, get_args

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

__all__ = ["DEFAULT_POLICY", "POLICIES", "AnyPolicy", "Policy", "Scores", "make_policy"]

_Policies = (
    PooledWhittle
    | AdaptiveTw
    | ThompsonWhittle
    | LocalUcbTw
    | GlobalUcbTw
    | LocalGlobalUcbTw
    | Exp4
    | StateThompson
    | LinearThompson
    | LargestLoad
    | RoundRobin
    | Random
)
AnyPolicy = Annotated[_Policies, Field(discriminator="name")]
POLICIES: dict[str, type[Policy]] = {kind.model_fields["name"].default: kind for kind in get_args(_Policies)}
DEFAULT_POLICY = PooledWhittle()
_adapter: TypeAdapter[AnyPolicy] = TypeAdapter(AnyPolicy)


def make_policy(name: str, **settings: Any) -> AnyPolicy:
    """Return the policy of this name. Raises pydantic's ValidationError for a bad name or setting."""
    return _adapter.validate_python({"name": name, **settings})
