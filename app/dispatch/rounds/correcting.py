"""Correcting a round's price."""

from app.dispatch.prices import settling
from app.dispatch.rounds.opening import check_zones
from app.dispatch.rounds.reading import present
from app.dispatch.scope import writing
from app.schemas.rounds import Round, RoundPatch
from app.store import Database, sites


def correct(database: Database, program_id: str, number: int, patch: RoundPatch) -> Round:
    """A round that took stored prices stops following them. One price for it then stands for every zone."""
    with writing(database, program_id) as scope:
        row = scope.round(number)
        check_zones(scope, sites.page(scope.connection, scope.pk), patch.prices_per_mwh or {})
        kept = {} if row.follows_market and patch.price_per_mwh is not None else row.terms["prices_per_mwh"] or {}
        prices = {
            "price_per_mwh": row.terms["price_per_mwh"] if patch.price_per_mwh is None else patch.price_per_mwh,
            "prices_per_mwh": kept | (patch.prices_per_mwh or {}) or None,
        }
        if row.follows_market or any(row.terms[name] != price for name, price in prices.items()):
            settling.apply_correction(scope, row, prices)
        return present(scope, scope.round(number))
