"""The journal, with the rules and the order of its entries; rounds opened ahead; and sites' former terms."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.rename_table("events", "journal")
    if op.get_bind().dialect.name == "postgresql":
        for old in ("pk_events", "fk_events_programs"):
            op.execute(f"ALTER TABLE journal RENAME CONSTRAINT {old} TO {old.replace('events', 'journal')}")
    op.add_column("journal", sa.Column("rules", sa.Integer(), nullable=False, server_default="1"))
    op.add_column("journal", sa.Column("follows", sa.BigInteger()))
    op.add_column("programs", sa.Column("written_at_us", sa.BigInteger()))
    op.add_column("rounds", sa.Column("earliest_moved_from", sa.Integer()))
    op.add_column("activations", sa.Column("rounds_back", sa.Integer(), nullable=False, server_default="0"))
    former_terms = op.create_table(
        "former_terms",
        sa.Column("program_pk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slot", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("through_round", sa.Integer(), nullable=False),
        sa.Column("until_us", sa.BigInteger()),
        sa.Column("zone", sa.Text()),
        sa.Column("capacity_kw", sa.Double()),
        sa.ForeignKeyConstraint(
            ["program_pk", "slot"], ["sites.program_pk", "sites.slot"], name=op.f("fk_former_terms_sites")
        ),
        sa.PrimaryKeyConstraint("program_pk", "slot", "revision", name=op.f("pk_former_terms")),
    )
    op.bulk_insert(former_terms, _terms_that_were_changed())


def _terms_that_were_changed() -> list[dict[str, object]]:
    journal = sa.table("journal", *map(sa.column, ("program_pk", "revision", "kind")), sa.column("detail", sa.JSON))
    entries = sa.select(journal).where(journal.c.kind.in_(("sites_enrolled", "site_changed", "round_opened")))
    rows: list[dict[str, object]] = []
    for pk in op.get_bind().scalars(sa.text("SELECT pk FROM programs")).all():
        terms: dict[str, dict[str, object]] = {}
        rounds, in_order = 0, entries.where(journal.c.program_pk == pk).order_by(journal.c.revision)
        for _, revision_, kind, detail in op.get_bind().execute(in_order):
            if kind == "round_opened":
                rounds = detail["round"]
            elif kind == "sites_enrolled":
                for site in detail["sites"]:
                    terms[site["id"]] = {"slot": len(terms), "zone": site["zone"], "capacity_kw": site["capacity_kw"]}
            elif detail["site"] in terms:
                before = terms[detail["site"]]
                after = {name: detail["changes"].get(name, value) for name, value in before.items()}
                if after != before:
                    rows.append({"program_pk": pk, "revision": revision_, "through_round": rounds, **before})
                    terms[detail["site"]] = after
    return rows
