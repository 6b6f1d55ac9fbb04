"""The log of writes is the journal."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.rename_table("events", "journal")
    if op.get_bind().dialect.name == "postgresql":
        for old in ("pk_events", "fk_events_programs"):
            op.execute(f"ALTER TABLE journal RENAME CONSTRAINT {old} TO {old.replace('events', 'journal')}")
