"""Watches for a change, and savings since one."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "since_change",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_since_change_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_since_change")),
    )
    op.create_table(
        "watches",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("watch", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_watches_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_watches")),
    )
