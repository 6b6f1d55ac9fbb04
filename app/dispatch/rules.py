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
    sets_rows_apart: bool = False
    """Whether moves that are a site's own are kept out of what the fleet's moves teach."""


RULES = {
    1: Rules(1, slack_us=0, looks_back=False, screens=False),
    2: Rules(2, slack_us=SLACK_US, looks_back=True, screens=True),
    3: Rules(3, slack_us=SLACK_US, looks_back=True, screens=True, watches=True),
    4: Rules(4, slack_us=SLACK_US, looks_back=True, screens=True, watches=True, sets_rows_apart=True),
}
TODAY = RULES[max(RULES)]
