"""Stored prices, events with their bookings, and schedules."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "events",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("starts_at_us", sa.BigInteger(), nullable=False),
        sa.Column("ends_at_us", sa.BigInteger(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=False),
        sa.Column("shortfall_kw", sa.Double(), nullable=False),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("sheet", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_events_programs")),
        sa.PrimaryKeyConstraint("program_pk", "number", name=op.f("pk_events")),
        sa.UniqueConstraint("program_pk", "id", name=op.f("uq_events_program_pk_id")),
    )
    op.create_index("ix_events_time", "events", ["program_pk", "ends_at_us"], unique=False)
    op.create_table(
        "price_days",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("series", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("starts_us", sa.BigInteger(), nullable=False),
        sa.Column("step_us", sa.BigInteger(), nullable=False),
        sa.Column("spans", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_price_days_programs")),
        sa.PrimaryKeyConstraint("program_pk", "series", "day", name=op.f("pk_price_days")),
    )
    op.create_index("ix_price_days_day", "price_days", ["program_pk", "day"], unique=False)
    op.create_table(
        "price_zones",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("zone", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_price_zones_programs")),
        sa.PrimaryKeyConstraint("program_pk", "number", name=op.f("pk_price_zones")),
    )
    op.create_table(
        "span_batches",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("spans", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_span_batches_programs")),
        sa.PrimaryKeyConstraint("program_pk", "revision", name=op.f("pk_span_batches")),
    )
    op.create_table(
        "bookings",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("booking", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("event", sa.Integer(), nullable=False),
        sa.Column("slot", sa.Integer(), nullable=False),
        sa.Column("starts_at_us", sa.BigInteger(), nullable=False),
        sa.Column("ends_at_us", sa.BigInteger(), nullable=False),
        sa.Column("expected_kw", sa.Double(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "event"], ["events.program_pk", "events.number"], name=op.f("fk_bookings_events")
        ),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_bookings_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "booking", name=op.f("pk_bookings")),
    )
    op.create_index("ix_bookings_event", "bookings", ["program_pk", "event"], unique=False)
    op.create_index("ix_bookings_revision", "bookings", ["program_pk", "revision"], unique=False)
    op.create_index("ix_bookings_site", "bookings", ["program_pk", "slot", "booking"], unique=False)
    op.create_index("ix_bookings_time", "bookings", ["program_pk", "ends_at_us"], unique=False)
    op.add_column("programs", sa.Column("schedule", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("programs", sa.Column("has_prices", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("programs", sa.Column("events", sa.Integer(), server_default="0", nullable=False))
    op.add_column("programs", sa.Column("bookings", sa.Integer(), server_default="0", nullable=False))
    op.add_column("rounds", sa.Column("supplied", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("rounds", sa.Column("corrected", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("rounds", sa.Column("follows_market", sa.Boolean(), server_default=sa.false(), nullable=False))
