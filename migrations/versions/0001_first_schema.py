"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "console_sessions",
        sa.Column("cookie_hash", sa.Text(), nullable=False),
        sa.Column("expires_at_us", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("cookie_hash", name=op.f("pk_console_sessions")),
    )
    op.create_table(
        "installation",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_installation")),
    )
    op.create_table(
        "programs",
        sa.Column("pk", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("sites", sa.Integer(), nullable=False),
        sa.Column("rounds", sa.Integer(), nullable=False),
        sa.Column("clock", sa.Double(), nullable=False),
        sa.Column("busy_until_us", sa.BigInteger(), nullable=True),
        sa.Column("archived_before_us", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("pk_programs")),
        sa.UniqueConstraint("id", name=op.f("uq_programs_id")),
    )
    op.create_table(
        "events",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("detail", sa.JSON(), nullable=False),
        sa.Column("received_at_us", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_events_programs")),
        sa.PrimaryKeyConstraint("program_pk", "revision", name=op.f("pk_events")),
    )
    op.create_table(
        "rounds",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("starts_at_us", sa.BigInteger(), nullable=False),
        sa.Column("ends_at_us", sa.BigInteger(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("policy", sa.JSON(), nullable=False),
        sa.Column("policy_version", sa.Integer(), nullable=False),
        sa.Column("clock", sa.Double(), nullable=False),
        sa.Column("mean_price_per_mwh", sa.Double(), nullable=True),
        sa.Column("called", sa.Integer(), nullable=False),
        sa.Column("skipped", sa.JSON(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=True),
        sa.Column("shortfall_kw", sa.Double(), nullable=True),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_rounds_programs")),
        sa.PrimaryKeyConstraint("program_pk", "round", name=op.f("pk_rounds")),
    )
    op.create_index("ix_rounds_time", "rounds", ["program_pk", "starts_at_us"], unique=False)
    op.create_table(
        "sites",
        sa.Column("program_pk", sa.Integer(), nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("zone", sa.Text(), nullable=True),
        sa.Column("capacity_kw", sa.Double(), nullable=True),
        sa.Column("limits", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("enabled", sa.Boolean(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("enrolment_hash", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["program_pk"], ["programs.pk"], name=op.f("fk_sites_programs")),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_sites")),
        sa.UniqueConstraint("program_pk", "id", name=op.f("uq_sites_program_pk_id")),
        sa.UniqueConstraint("token_hash", name=op.f("uq_sites_token_hash")),
    )
    op.create_table(
        "activations",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("round", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("starts_at_us", sa.BigInteger(), nullable=False),
        sa.Column("rank", sa.Integer(), nullable=False),
        sa.Column("replaces_slot", sa.Integer(), nullable=True),
        sa.Column("score", sa.Double(), nullable=False),
        sa.Column("expected_kw", sa.Double(), nullable=False),
        sa.Column("expected_reward", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("ticket", sa.LargeBinary(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("unannounced", sa.Boolean(), nullable=False),
        sa.Column("report_version", sa.Integer(), nullable=False),
        sa.Column("saved_kwh", sa.Double(), nullable=True),
        sa.Column("delay_cost", sa.Double(), nullable=True),
        sa.Column("reward", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["program_pk", "round"], ["rounds.program_pk", "rounds.round"], name=op.f("fk_activations_rounds")
        ),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_activations_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "round", "slot", name=op.f("pk_activations")),
    )
    op.create_index("ix_activations_revision", "activations", ["program_pk", "revision"], unique=False)
    op.create_index("ix_activations_site", "activations", ["program_pk", "slot", "round"], unique=False)
    op.create_index("ix_activations_site_time", "activations", ["program_pk", "slot", "starts_at_us"], unique=False)
    op.create_index(
        "ix_activations_unannounced",
        "activations",
        ["program_pk", "slot"],
        unique=False,
        sqlite_where=sa.text("unannounced"),
        postgresql_where=sa.text("unannounced"),
    )
    op.create_index(
        "ix_activations_unanswered",
        "activations",
        ["program_pk", "slot"],
        unique=False,
        sqlite_where=sa.text("status IN ('requested', 'accepted')"),
        postgresql_where=sa.text("status IN ('requested', 'accepted')"),
    )
    op.create_table(
        "contexts",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("observed_at_us", sa.BigInteger(), nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=False),
        sa.Column("utilization", sa.Double(), nullable=True),
        sa.Column("core_hours", sa.Double(), nullable=True),
        sa.Column("interactive_share", sa.Double(), nullable=True),
        sa.Column("queue_position", sa.Integer(), nullable=True),
        sa.Column("operation_type", sa.Text(), nullable=True),
        sa.Column("available", sa.Boolean(), nullable=False),
        sa.Column("received_at_us", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_contexts_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "observed_at_us", "slot", name=op.f("pk_contexts")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "priors",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("moves", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_priors_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_priors")),
    )
    op.create_table(
        "savings",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_savings_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_savings")),
    )
    op.create_table(
        "score_sheets",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("round", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("sheet", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "round"], ["rounds.program_pk", "rounds.round"], name=op.f("fk_score_sheets_rounds")
        ),
        sa.PrimaryKeyConstraint("program_pk", "round", name=op.f("pk_score_sheets")),
    )
    op.create_table(
        "sightings",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("summary", sa.LargeBinary(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.Column("moves", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_sightings_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_sightings")),
    )
    op.create_table(
        "usage",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("ends_at_us", sa.BigInteger(), nullable=False),
        sa.Column("call_us", sa.BigInteger(), nullable=False),
        sa.Column("calls_in_day", sa.Integer(), nullable=False),
        sa.Column("calls_in_week", sa.Integer(), nullable=False),
        sa.Column("kwh_in_week", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_usage_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", name=op.f("pk_usage")),
    )
    op.create_table(
        "reports",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("round", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("version", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("saved_kwh", sa.Double(), nullable=True),
        sa.Column("delay_cost", sa.Double(), nullable=True),
        sa.Column("reward", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["program_pk", "round", "slot"],
            ["activations.program_pk", "activations.round", "activations.slot"],
            name=op.f("fk_reports_activations"),
        ),
        sa.PrimaryKeyConstraint("program_pk", "round", "slot", "version", name=op.f("pk_reports")),
    )
    op.create_index("ix_reports_revision", "reports", ["program_pk", "revision"], unique=False)
