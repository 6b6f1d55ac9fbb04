"""Meter readings, verified calls, trust and statements."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "reading_days",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("series", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("starts_us", sa.BigInteger(), nullable=False),
        sa.Column("step_us", sa.BigInteger(), nullable=False),
        sa.Column("spans", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_reading_days_programs")),
        sa.PrimaryKeyConstraint("program_pk", "series", "day", name=op.f("pk_reading_days")),
    )
    op.create_index("ix_reading_days_day", "reading_days", ["program_pk", "day"], unique=False)
    op.create_table(
        "statements",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("from_us", sa.BigInteger(), nullable=False),
        sa.Column("to_us", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_statements_programs")),
        sa.PrimaryKeyConstraint("program_pk", "number", name=op.f("pk_statements")),
        sa.UniqueConstraint("program_pk", "id", name=op.f("uq_statements_program_pk_id")),
    )
    op.create_table(
        "calls",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("starts_at_us", sa.BigInteger(), nullable=False),
        sa.Column("ends_at_us", sa.BigInteger(), nullable=False),
        sa.Column("unverified", sa.Text(), nullable=True),
        sa.Column("verified_kwh", sa.LargeBinary(), nullable=False),
        sa.Column("sd_kwh", sa.Double(), nullable=True),
        sa.Column("rebound_kwh", sa.Double(), nullable=True),
        sa.Column("rebound_until_us", sa.BigInteger(), nullable=False),
        sa.Column("claimed_kwh", sa.Double(), nullable=False),
        sa.Column("claimed_rounds_kwh", sa.Double(), nullable=False),
        sa.Column("claimed_share", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_calls_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", "starts_at_us", name=op.f("pk_calls")),
    )
    op.create_table(
        "statement_lines",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("payment_cents", sa.Double(), nullable=False),
        sa.Column("adjustment_cents", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "number"],
            ["statements.program_pk", "statements.number"],
            name=op.f("fk_statement_lines_statements"),
        ),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_statement_lines_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "number", "slot", name=op.f("pk_statement_lines")),
    )
    op.create_table(
        "trust",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("factor", sa.Double(), nullable=False),
        sa.Column("factor_sd", sa.Double(), nullable=False),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_trust_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_trust")),
    )
    op.create_table(
        "unsettled",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("from_us", sa.BigInteger(), nullable=False),
        sa.Column("to_us", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_unsettled_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_unsettled")),
    )
    op.add_column("activations", sa.Column("told_at_us", sa.BigInteger(), nullable=True))
    op.add_column("events", sa.Column("told_at_us", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("programs", sa.Column("metered_until_us", sa.BigInteger(), nullable=True))
    op.add_column("programs", sa.Column("statements", sa.Integer(), server_default="0", nullable=False))
    op.add_column("sites", sa.Column("baseline", sa.JSON(none_as_null=True), nullable=True))
