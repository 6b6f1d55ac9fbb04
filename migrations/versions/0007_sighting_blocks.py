"""Sightings in blocks of sites. The rows that exist stay, and a program's next round takes them in."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "sighting_blocks",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("block", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.Column("moves", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_sighting_blocks_programs")),
        sa.PrimaryKeyConstraint("program_pk", "block", name=op.f("pk_sighting_blocks")),
    )
    if op.get_bind().dialect.name == "postgresql":  # compressing them would take longer than the rest of a round
        for blob in ("summary", "cells", "moves"):
            op.execute(f"ALTER TABLE sighting_blocks ALTER COLUMN {blob} SET STORAGE EXTERNAL")
