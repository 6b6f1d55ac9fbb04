"""Taking reports and corrections."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app import metrics
from app.bandit.savings import KWH_PER_MWH, reward_dollars
from app.clock import from_us
from app.dispatch.activations import learning
from app.dispatch.activations.answering import activation_of
from app.dispatch.activations.learning import Sighting
from app.dispatch.contracts import usage
from app.dispatch.errors import Conflict, Invalid
from app.dispatch.meters import unsettling, verifying
from app.dispatch.scope import Happened, Scope, Written, writing
from app.dispatch.sites.capacity import Capacities
from app.schemas.reports import Correction, Figures, Report, ReportBatch, ReportRequest, Reports, SiteReport
from app.store import Database, activations, sites
from app.store.activations import ActivationRow, ReportRow
from app.store.sites import SiteRow


def post(database: Database, program_id: str, site_id: str, request: ReportRequest) -> Written[Report]:
    with writing(database, program_id) as scope:
        site = scope.site(site_id)
        answers, new = _take(scope, {site_id: site}, [SiteReport(site=site_id, **dict(request))], "")
    metrics.ACTIVATIONS.labels("reported").inc(new)
    _weigh(database, scope, [site.slot])
    return Written(answers[0], new > 0)


def post_batch(database: Database, program_id: str, batch: ReportBatch) -> Written[Reports]:
    with writing(database, program_id) as scope:
        roster = sites.by_id(scope.connection, scope.pk, {report.site for report in batch.reports})
        for at, report in enumerate(batch.reports):
            if report.site not in roster:
                raise Invalid(f"program {program_id!r} has no site {report.site!r}", f"reports.{at}.site")
        answers, new = _take(scope, roster, batch.reports, "reports.{}.")
    metrics.ACTIVATIONS.labels("reported").inc(new)
    _weigh(database, scope, None)
    return Written(Reports(reports=answers), new > 0)


def correct(database: Database, program_id: str, site_id: str, number: int, correction: Correction) -> Report:
    if correction.round not in (None, number):
        raise Invalid(f"is {correction.round}, and the path names round {number}", "round")
    with writing(database, program_id) as scope:
        site = scope.site(site_id)
        activation = activation_of(scope, site, number)
        if activation.status != "reported":
            raise Conflict(f"the request is {activation.status}, so there is no report to correct", "status")
        if _says(activation, correction):
            versions = activations.report_versions(scope.connection, scope.pk, [(number, site.slot)])
            return _show(site, versions[number, site.slot][-1])
        row = _next_version(scope, site, Capacities(scope, [site.slot]), activation, correction, "")
        apply_reports(scope, [row], {(number, site.slot): activation}, {site.slot: site})
    _weigh(database, scope, [site.slot])
    return _show(site, row)


def _weigh(database: Database, written: Scope, slots: list[int] | None) -> None:
    """Hold reports against readings that came before them."""
    if written.row.metered_until_us is not None:
        verifying.catch_up(database, written.row.id, slots)


def _take(
    scope: Scope, roster: Mapping[str, SiteRow], reports: Sequence[SiteReport], place: str
) -> tuple[list[Report], int]:
    """Store the reports that are new. Return the answer to each, and how many were new."""
    keys = [(report.round, roster[report.site].slot) for report in reports]
    asked = activations.by_key(scope.connection, scope.pk, keys)
    versions = activations.report_versions(
        scope.connection, scope.pk, [key for key, row in asked.items() if row.report_version]
    )
    answers, new, capacities = [], [], Capacities(scope, [site.slot for site in roster.values()])
    for at, (key, report) in enumerate(zip(keys, reports, strict=True)):
        site, prefix = roster[report.site], place.format(at)
        if key not in asked:
            raise Conflict(f"site {site.id!r} was not activated in round {report.round}", f"{prefix}round")
        if not asked[key].stands:
            raise Conflict(f"the request to site {site.id!r} in this round was {asked[key].status}", f"{prefix}round")
        if key not in versions:
            if scope.program.live and not scope.has_passed(asked[key].starts_at_us):
                begins = from_us(asked[key].starts_at_us).isoformat()
                raise Conflict(f"round {report.round} has not begun; it starts at {begins}", f"{prefix}round")
            versions[key] = [_next_version(scope, site, capacities, asked[key], report, prefix)]
            new += versions[key]
        if (same := next((row for row in versions[key] if _says(row, report)), None)) is None:
            raise Conflict(
                f"site {site.id!r} has reported other figures for this round; PUT corrects them", f"{prefix}round"
            )
        answers.append(_show(site, same))
    if new:
        by_slot = {site.slot: site for site in roster.values()}
        seen = learning.sightings_since(scope, [asked[row.round, row.slot] for row in new], by_slot)
        apply_reports(scope, new, asked, by_slot, seen)
    return answers, len(new)


def _says(stored: ReportRow | ActivationRow, figures: Figures) -> bool:
    same_energy = (stored.saved_kwh, stored.delay_cost) == (figures.saved_kwh, figures.delay_cost)
    return same_energy and figures.reward in (None, stored.reward)


def _next_version(
    scope: Scope, site: SiteRow, capacities: Capacities, activation: ActivationRow, figures: Figures, prefix: str
) -> ReportRow:
    price, reward = activation.price_per_mwh, figures.reward
    capacity_kw = capacities.in_round_kw(site, activation.round, activation.starts_at_us + scope.interval_us)
    if math.isfinite(capacity_kw):
        most_kwh, saved_kwh = capacity_kw * scope.interval_hours, figures.saved_kwh or 0.0
        bound = f"{capacity_kw:g} kW of capacity for {scope.program.interval_minutes} minutes"
        if abs(saved_kwh) > most_kwh * (1 + 1e-12):
            fault = f"more than the {most_kwh:g} kWh that {bound} could save"
            if saved_kwh < 0:
                fault = f"less than -{most_kwh:g} kWh, the most that {bound} could add"
            raise Invalid(f"is {fault}", f"{prefix}saved_kwh")
        if (reward or 0.0) > (most_dollars := max(0.0, price) * most_kwh / KWH_PER_MWH) * (1 + 1e-12):
            raise Invalid(
                f"is more than the ${most_dollars:g} that {bound} could earn at this price", f"{prefix}reward"
            )
    if reward is None:
        reward = float(reward_dollars(*np.array([price, figures.saved_kwh, figures.delay_cost])))
    version = activation.report_version + 1
    return ReportRow(activation.round, site.slot, version, 0, figures.saved_kwh, figures.delay_cost, reward)


def _show(site: SiteRow, row: ReportRow) -> Report:
    return Report(
        site=site.id,
        round=row.round,
        version=row.version,
        saved_kwh=row.saved_kwh,
        delay_cost=row.delay_cost,
        reward=row.reward,
    )


def apply_reports(
    scope: Scope,
    rows: Sequence[ReportRow],
    asked: Mapping[tuple[int, int], ActivationRow],
    roster: Mapping[int, SiteRow],
    seen: Sequence[Sighting] = (),
) -> None:
    """Save first reports, or one correction, and bring the posterior and the contracts up to date."""
    detail: dict[str, Any] = (
        {"count": len(rows)}
        if len(rows) > 1
        else {"site": roster[rows[0].slot].id, "round": rows[0].round, "version": rows[0].version}
    )
    revision = scope.record(Happened.REPORTED, **detail, **({"seen": seen} if seen else {}))
    learning.refile(asked, seen)
    answered = []
    for row in sorted(rows, key=lambda row: (row.round, row.slot)):
        activation = asked[row.round, row.slot]
        activation.status, activation.report_version, activation.unannounced = "reported", row.version, False
        activation.saved_kwh, activation.delay_cost, activation.reward = row.saved_kwh, row.delay_cost, row.reward
        answered.append(activation)
    activations.save(scope.connection, scope.pk, answered)
    activations.add_reports(scope.connection, scope.pk, [row._replace(revision=revision) for row in rows])

    unsettling.around(scope, answered)
    learning.learn(scope, answered, is_correction=rows[0].version > 1)
    slots = sorted({row.slot for row in rows})
    usage.recount(scope, [roster[slot] for slot in slots if "max_kwh_per_week" in (roster[slot].limits or {})])
