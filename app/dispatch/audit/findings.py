"""What an audit found."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    program: str
    rounds: int = 0
    rounds_without_contexts: int = 0
    """Their contexts are archived, so what they saw is taken from their score sheets unchecked."""
    rounds_of_other_versions: int = 0
    """Made by another version of their policy, so they cannot be derived again."""
    rounds_without_sheets: int = field(default=0, kw_only=True)
    """Their score sheets are archived and were not given, so nothing was replayed."""
    in_facts: list[str] = field(default_factory=list)
    in_summaries: list[str] = field(default_factory=list)
    repaired: bool = False

    @property
    def is_sound(self) -> bool:
        return not self.in_facts and (self.repaired or not self.in_summaries)
