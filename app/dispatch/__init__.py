"""The use cases. Each public function is one transaction, and a refusal changes nothing."""

from app.store import Database, Unavailable

__all__ = ["Database", "Unavailable"]
