"""What is believed of a site: the prior that it uploads, and its posterior."""

import math

import numpy as np

from app.bandit.beliefs import site_beliefs
from app.bandit.moves import MoveTable
from app.dispatch.errors import Invalid
from app.dispatch.scope import Happened, Scope, reading, writing
from app.schemas.rounds import DEFAULT_PRICE_PER_MWH
from app.schemas.sites import (
    Prior,
    PriorReceipt,
    SitePosterior,
    StateBelief,
)
from app.store import Database, posteriors
from app.store.sites import SiteRow


def upload_prior(database: Database, program_id: str, site_id: str, prior: Prior) -> PriorReceipt:
    with writing(database, program_id) as scope:
        table = apply_prior(scope, scope.site(site_id), prior)
        return PriorReceipt(site=site_id, states=table.states, feasible_moves=len(table.keys))


def apply_prior(scope: Scope, site: SiteRow, prior: Prior) -> MoveTable:
    table = _prior_table(prior, scope.space.size)
    stored = posteriors.load_priors(scope.connection, scope.pk, [site.slot], table.states)
    if not (np.array_equal(stored.keys, table.keys) and np.array_equal(stored.weights, table.weights)):
        posteriors.save_prior(scope.connection, scope.pk, site.slot, table)
        scope.record(Happened.PRIOR_UPLOADED, site=site.id, prior=prior.model_dump())
    return table


def _prior_table(prior: Prior, states: int) -> MoveTable:
    shares: dict[int, float] = {}
    for action, (name, rows) in enumerate((("passive", prior.passive), ("active", prior.active))):
        if len(rows) != states:
            raise Invalid(f"has {len(rows)} rows, and the program has {states} states", name)
        for origin, row in enumerate(rows):
            if (last := max(map(int, row))) >= states:
                raise Invalid(f"names state {last}, and states run from 0 to {states - 1}", f"{name}.{origin}")
            if not (total := math.fsum(row.values())):
                raise Invalid("has no positive weight", f"{name}.{origin}")
            shares |= {(action * states + origin) * states + int(to): weight / total for to, weight in row.items()}
    keys = sorted(shares)
    return MoveTable(states, np.array(keys), np.array([shares[key] for key in keys]))


def posterior(database: Database, program_id: str, site_id: str, *, pooled: bool) -> SitePosterior:
    """Describe what is known of a site. Unless ``pooled``, that draws on nothing that other sites have told."""
    with reading(database, program_id) as scope:
        site = scope.site(site_id)
        known, row = (scope.posterior(), site.slot) if pooled else (scope.posterior([site.slot]), 0)
    known.age(scope.row.clock)
    if not pooled:
        known.sightings.summary["misreport_evidence"] = 0  # it was weighed against the fleet's moves
    beliefs = site_beliefs(known, scope.program.policy, row, DEFAULT_PRICE_PER_MWH)
    most_kwh = (site.capacity_kw or math.inf) * scope.interval_hours
    visits, reports = known.sightings.cells["count"][row], known.savings.cells["count"][row]
    return SitePosterior(
        reports=reports.sum(),
        transitions=known.sightings.summary["transitions"][row],
        indexable=beliefs.indexable,
        states=[
            StateBelief(
                state=state,
                label=scope.program.states.label(state),
                visits=visits[state],
                reports=reports[state],
                saved_kwh_mean=np.clip(beliefs.saved_kwh_mean[state], -most_kwh, most_kwh),
                saved_kwh_sd=beliefs.saved_kwh_sd[state],
                whittle_index=beliefs.whittle_index_kwh[state],
            )
            for state in range(scope.space.size)
        ],
    )
