"""Making a fleet of fake sites out of a job trace."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from app.files.errors import InputError
from simulator.jobs import Jobs
from simulator.sites.backlog import BacklogFleet
from simulator.sites.base import Fleet
from simulator.sites.cyclic import ONE_TYPE, TRAINING_AND_INFERENCE, cyclic_fleet
from simulator.sites.queue import SiteDesign


class SiteModel(StrEnum):
    CYCLIC = "cyclic"
    BACKLOG = "backlog"
    METERED = "metered"


def build_fleet(
    jobs: Jobs,
    sites: int,
    design: SiteDesign,
    interval_hours: float,
    seed: int,
    *,
    model: SiteModel = SiteModel.CYCLIC,
    with_types: bool = False,
    misreport_rate: float = 0.0,
    reward_noise: float = 0.0,
) -> Fleet:
    if model is SiteModel.METERED:
        raise InputError("--site-model metered is for replay, and for the experiments economics and trust")
    rng = np.random.default_rng([seed, 0xF1EE7])
    queues = [design.draw_queue(jobs, rng) for _ in range(sites)]
    if model is SiteModel.BACKLOG:
        if with_types or reward_noise:
            raise InputError("the backlog site model has neither operation types nor noisy reports")
        return BacklogFleet(queues, design, interval_hours, misreport_rate=misreport_rate)
    fleet = cyclic_fleet(queues, design, interval_hours, TRAINING_AND_INFERENCE if with_types else ONE_TYPE)
    return replace(fleet, misreport_rate=misreport_rate, reward_noise=reward_noise)


def describe_assumptions(jobs: Jobs, design: SiteDesign, model: SiteModel) -> list[str]:
    lines = [
        f"Sites are fake, on the {model} model. Each draws {design.batch} jobs a queue position from {jobs.source}"
        f" and is scaled to about {design.size_mw:g} MW.",
        f"Assumed: a core-hour cap of {design.cap_batches:g} mean batches, and a delay cost of"
        f" ${design.delay_cost_per_mwh:g} for each MWh of interactive work put off.",
    ]
    if unknown := int(np.isnan(jobs.interactive).sum()):
        lines.append(
            f"Assumed: {design.interactive_share:.0%} of jobs are interactive where the trace does not say"
            f" ({unknown:,} of {len(jobs):,})."
        )
    return lines
