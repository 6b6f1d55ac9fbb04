"""The rules by which facts become summaries. A journal entry is replayed under those that it was written under."""

from dataclasses import dataclass

from app.timing.limits import SLACK_US


@dataclass(frozen=True)
class Rules:
    number: int
    slack_us: int
    """Rounds that are no further apart than this are adjacent."""
    looks_back: bool
    """Whether a context from before an earlier round is told from a present one."""
    screens: bool
    """Whether wild values are kept out of what is learned."""
    watches: bool = False
    """Whether reports are watched for a change."""
    refines_moves: bool = False
    """Whether moves are modelled under ``MOVES_PRIOR``, and not under the first prior."""


RULES = {
    1: Rules(1, slack_us=0, looks_back=False, screens=False),
    2: Rules(2, slack_us=SLACK_US, looks_back=True, screens=True),
    3: Rules(3, slack_us=SLACK_US, looks_back=True, screens=True, watches=True),
    4: Rules(4, slack_us=SLACK_US, looks_back=True, screens=True, watches=True, refines_moves=True),
}
TODAY = RULES[max(RULES)]
