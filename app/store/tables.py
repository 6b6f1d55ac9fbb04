"""The schema. Alembic builds it, from ``migrations/``, and a test holds the two together.

Times are whole microseconds since 1970 in UTC, which both databases keep exactly. A site is known inside its program
by its ``slot``, the row that it has in every array. A ``revision`` is a position in the program's journal.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(referred_table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)
UNANSWERED = text("status IN ('requested', 'accepted')")
IN_FORCE = text("revoked_at_us IS NULL")


def _program_key() -> Column[int]:
    return Column("program_pk", Integer, ForeignKey("programs.pk"), primary_key=True)


def _key(name: str) -> Column[int]:
    return Column(name, Integer, primary_key=True, autoincrement=False)


def _of_a_site() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["program_pk", "slot"], ["sites.program_pk", "sites.slot"])


def _of_a_round() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["program_pk", "round"], ["rounds.program_pk", "rounds.round"])


def _learned(name: str, *blobs: str) -> Table:
    return Table(
        name,
        metadata,
        _key("program_pk"),
        _key("slot"),
        Column("format", Integer, nullable=False),
        *(Column(blob, LargeBinary, nullable=False) for blob in blobs),
        _of_a_site(),
    )


def _by_day(name: str) -> Table:
    """Spans as they now stand, a row for each series and day in UTC."""
    return Table(
        name,
        metadata,
        _program_key(),
        _key("series"),
        _key("day"),
        Column("starts_us", BigInteger, nullable=False),
        Column("step_us", BigInteger, nullable=False),  # 0 unless the spans are adjacent and equally long
        Column("spans", LargeBinary, nullable=False),
        Index(f"ix_{name}_day", "program_pk", "day"),
    )


# Facts, which are appended and never changed.

journal = Table(
    "journal",
    metadata,
    _program_key(),
    Column("revision", BigInteger, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("detail", JSON, nullable=False),
    Column("received_at_us", BigInteger, nullable=False),  # the time that the write went by
    Column("rules", Integer, nullable=False, server_default="1"),
    Column("actor", Text),  # who wrote it, where that was recorded
    Column("follows", BigInteger),  # the entry before, where revisions leap
)

former_terms = Table(
    "former_terms",
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("revision", BigInteger, primary_key=True),
    Column("through_round", Integer, nullable=False),
    Column("until_us", BigInteger),
    Column("zone", Text),
    Column("capacity_kw", Double),
    _of_a_site(),
)

contexts = Table(
    "contexts",
    metadata,
    _key("program_pk"),
    Column("observed_at_us", BigInteger, primary_key=True),
    _key("slot"),
    Column("power_kw", Double, nullable=False),
    Column("utilization", Double),
    Column("core_hours", Double),
    Column("interactive_share", Double),
    Column("queue_position", Integer),
    Column("operation_type", Text),
    Column("available", Boolean, nullable=False),
    Column("received_at_us", BigInteger, nullable=False),
    _of_a_site(),
    sqlite_with_rowid=False,
)

score_sheets = Table(
    "score_sheets",
    metadata,
    _key("program_pk"),
    _key("round"),
    Column("format", Integer, nullable=False),
    Column("sheet", LargeBinary, nullable=False),
    _of_a_round(),
)

reports = Table(
    "reports",
    metadata,
    _key("program_pk"),
    _key("round"),
    _key("slot"),
    _key("version"),
    Column("revision", BigInteger, nullable=False),
    Column("saved_kwh", Double),
    Column("delay_cost", Double),
    Column("reward", Double, nullable=False),
    ForeignKeyConstraint(
        ["program_pk", "round", "slot"], ["activations.program_pk", "activations.round", "activations.slot"]
    ),
    Index("ix_reports_revision", "program_pk", "revision"),
)

span_batches = Table(
    "span_batches",
    metadata,
    _program_key(),
    Column("revision", BigInteger, primary_key=True),
    Column("spans", LargeBinary, nullable=False),  # the prices or readings that this write changed
)

price_zones = Table("price_zones", metadata, _program_key(), _key("number"), Column("zone", Text, nullable=False))

statements = Table(
    "statements",
    metadata,
    _program_key(),
    _key("number"),
    Column("id", Text, nullable=False),
    Column("from_us", BigInteger, nullable=False),
    Column("to_us", BigInteger, nullable=False),
    UniqueConstraint("program_pk", "id"),
)

statement_lines = Table(
    "statement_lines",
    metadata,
    _key("program_pk"),
    _key("number"),
    _key("slot"),
    Column("payment_cents", Double, nullable=False),  # whole, but a wild report could overflow an integer
    Column("adjustment_cents", Double, nullable=False),
    ForeignKeyConstraint(["program_pk", "number"], ["statements.program_pk", "statements.number"]),
    _of_a_site(),
)

# Facts that also carry their present state. Each change to that state is in the journal.

programs = Table(
    "programs",
    metadata,
    Column("pk", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("settings", JSON, nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("sites", Integer, nullable=False),
    Column("rounds", Integer, nullable=False),
    Column("clock", Double, nullable=False),
    Column("busy_until_us", BigInteger),
    Column("archived_before_us", BigInteger),
    Column("written_at_us", BigInteger),
    Column("schedule", JSON(none_as_null=True)),
    Column("metered_until_us", BigInteger),
    Column("statements", Integer, nullable=False, server_default="0"),
    Column("has_prices", Boolean, nullable=False, server_default=false()),
    Column("events", Integer, nullable=False, server_default="0"),
    Column("bookings", Integer, nullable=False, server_default="0"),
)

sites = Table(
    "sites",
    metadata,
    _program_key(),
    _key("slot"),
    Column("id", Text, nullable=False),
    Column("zone", Text),
    Column("capacity_kw", Double),
    Column("limits", JSON(none_as_null=True)),
    Column("enabled", Boolean, nullable=False),
    Column("baseline", JSON(none_as_null=True)),
    Column("token_hash", Text, nullable=False, unique=True),
    Column("enrolment_hash", Text, nullable=False),
    UniqueConstraint("program_pk", "id"),
)

rounds = Table(
    "rounds",
    metadata,
    _program_key(),
    _key("round"),
    Column("starts_at_us", BigInteger, nullable=False),
    Column("ends_at_us", BigInteger, nullable=False),
    Column("request", JSON, nullable=False),
    Column("policy", JSON, nullable=False),
    Column("policy_version", Integer, nullable=False),
    Column("clock", Double, nullable=False),
    Column("mean_price_per_mwh", Double),
    Column("called", Integer, nullable=False),
    Column("skipped", JSON, nullable=False),
    Column("probability", Double),
    Column("shortfall_kw", Double),
    Column("cancelled", Boolean, nullable=False),
    Column("earliest_moved_from", Integer),
    Column("supplied", JSON(none_as_null=True)),  # the terms that came from stored prices and from events
    Column("corrected", JSON(none_as_null=True)),  # the prices that it is settled at, if they have changed
    Column("follows_market", Boolean, nullable=False, server_default=false()),
    Index("ix_rounds_time", "program_pk", "starts_at_us"),
)

activations = Table(
    "activations",
    metadata,
    _key("program_pk"),
    _key("round"),
    _key("slot"),
    Column("starts_at_us", BigInteger, nullable=False),
    Column("rank", Integer, nullable=False),
    Column("replaces_slot", Integer),
    Column("score", Double, nullable=False),
    Column("expected_kw", Double, nullable=False),
    Column("expected_reward", Double, nullable=False),
    Column("price_per_mwh", Double, nullable=False),
    Column("ticket", LargeBinary, nullable=False),
    Column("status", Text, nullable=False),
    Column("revision", BigInteger, nullable=False),  # at which it was made or cancelled
    Column("unannounced", Boolean, nullable=False),  # changed after its round opened, and no long poll has said so
    Column("report_version", Integer, nullable=False),
    Column("saved_kwh", Double),
    Column("delay_cost", Double),
    Column("reward", Double),
    Column("rounds_back", Integer, nullable=False, server_default="0"),
    Column("told_at_us", BigInteger),  # where the site may have known before the round's stated notice
    _of_a_site(),
    _of_a_round(),
    Index("ix_activations_site", "program_pk", "slot", "round"),
    Index("ix_activations_site_time", "program_pk", "slot", "starts_at_us"),
    Index("ix_activations_revision", "program_pk", "revision"),
    Index(
        "ix_activations_unannounced",
        "program_pk",
        "slot",
        sqlite_where=text("unannounced"),
        postgresql_where=text("unannounced"),
    ),
    Index("ix_activations_unanswered", "program_pk", "slot", sqlite_where=UNANSWERED, postgresql_where=UNANSWERED),
)

events = Table(
    "events",
    metadata,
    _program_key(),
    _key("number"),
    Column("id", Text, nullable=False),
    Column("starts_at_us", BigInteger, nullable=False),
    Column("ends_at_us", BigInteger, nullable=False),
    Column("request", JSON, nullable=False),
    Column("probability", Double, nullable=False),
    Column("shortfall_kw", Double, nullable=False),
    Column("cancelled", Boolean, nullable=False),
    Column("told_at_us", BigInteger, nullable=False, server_default="0"),
    Column("sheet", LargeBinary, nullable=False),  # what it saw of each site, and expected of it
    UniqueConstraint("program_pk", "id"),
    Index("ix_events_time", "program_pk", "ends_at_us"),
)

bookings = Table(
    "bookings",
    metadata,
    _key("program_pk"),
    _key("booking"),
    Column("event", Integer, nullable=False),
    Column("slot", Integer, nullable=False),
    Column("starts_at_us", BigInteger, nullable=False),
    Column("ends_at_us", BigInteger, nullable=False),
    Column("expected_kw", Double, nullable=False),
    Column("status", Text, nullable=False),
    Column("revision", BigInteger, nullable=False),  # at which it was made or cancelled
    _of_a_site(),
    ForeignKeyConstraint(["program_pk", "event"], ["events.program_pk", "events.number"]),
    Index("ix_bookings_event", "program_pk", "event"),
    Index("ix_bookings_site", "program_pk", "slot", "booking"),
    Index("ix_bookings_time", "program_pk", "ends_at_us"),
    Index("ix_bookings_revision", "program_pk", "revision"),
)

# Summaries, which `flexcall audit` can rebuild. A round rewrites sighting_blocks, and a report rewrites savings.

sightings = _learned("sightings", "summary", "cells", "moves")
sighting_blocks = Table(
    "sighting_blocks",
    metadata,
    _program_key(),
    _key("block"),
    Column("format", Integer, nullable=False),
    *(Column(blob, LargeBinary, nullable=False) for blob in ("summary", "cells", "moves")),
)
savings = _learned("savings", "summary", "cells")
priors = _learned("priors", "moves")
watches = _learned("watches", "watch")

since_change = Table(
    "since_change",
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("format", Integer, nullable=False),
    Column("round", Integer, nullable=False),  # the first after the change
    Column("summary", LargeBinary, nullable=False),
    Column("cells", LargeBinary, nullable=False),
    _of_a_site(),
)

price_days = _by_day("price_days")
reading_days = _by_day("reading_days")

calls = Table(
    "calls",
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("starts_at_us", BigInteger, primary_key=True),
    Column("ends_at_us", BigInteger, nullable=False),
    Column("unverified", Text),  # why
    Column("verified_kwh", LargeBinary, nullable=False),  # a double for each round
    Column("sd_kwh", Double),
    Column("rebound_kwh", Double),
    Column("rebound_until_us", BigInteger, nullable=False),
    Column("claimed_kwh", Double, nullable=False),
    Column("claimed_rounds_kwh", Double, nullable=False),  # verified, in the rounds that were reported
    Column("claimed_share", Double, nullable=False),  # of its rounds
    _of_a_site(),
)

trust = Table(
    "trust",
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("factor", Double, nullable=False),
    Column("factor_sd", Double, nullable=False),
    Column("summary", LargeBinary, nullable=False),  # savings from the meter alone, or empty where reports will do
    Column("cells", LargeBinary, nullable=False),
    _of_a_site(),
)

unsettled = Table(
    "unsettled",  # sites whose calls must be verified again, since something between these times has changed
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("from_us", BigInteger, nullable=False),
    Column("to_us", BigInteger, nullable=False),
    Column("revision", BigInteger, nullable=False),
    _of_a_site(),
)

usage = Table(
    "usage",
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("ends_at_us", BigInteger, nullable=False),
    Column("call_us", BigInteger, nullable=False),
    Column("calls_in_day", Integer, nullable=False),
    Column("calls_in_week", Integer, nullable=False),
    Column("kwh_in_week", Double, nullable=False),
    _of_a_site(),
)

# The installation's own.

installation = Table(
    "installation",
    metadata,
    Column("key", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("token_hash", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("program", Text),
    Column("created_at_us", BigInteger, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("revoked_at_us", BigInteger),
    Column("revoked_by", Text),
    Index("ix_tokens_name", "name", unique=True, sqlite_where=IN_FORCE, postgresql_where=IN_FORCE),
)

openadr_objects = Table(
    "openadr_objects",  # what a VEN has sent, so that it can read it back; what that meant is among the facts
    metadata,
    _key("program_pk"),
    _key("slot"),
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("body", JSON, nullable=False),
    Column("created_at_us", BigInteger, nullable=False),
    Column("modified_at_us", BigInteger, nullable=False),
    _of_a_site(),
)

console_sessions = Table(
    "console_sessions",
    metadata,
    Column("cookie_hash", Text, primary_key=True),
    Column("expires_at_us", BigInteger, nullable=False),
    Column("token_hash", Text),  # of the named token that signed in
)
