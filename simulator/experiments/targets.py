"""Whether megawatt promises hold: the confidence asked for, against the share of rounds that reached the target."""

import numpy as np

from app.bandit.arrays import FloatArray
from app.bandit.policies import Policy, make_policy
from app.bandit.posterior import Posterior
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from simulator.errors import InputError
from simulator.experiments.study import Study, every_policy, on_all_cores
from simulator.play import Game
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of
from simulator.sites.building import build_fleet
from simulator.sites.tabular import TabularFleet

_SITES, _HANDFUL, _ROUNDS, _LEARNING_ROUNDS = 30, 5, 300, 100
_CONFIDENCES = (0.5, 0.7, 0.9, 0.97)
_DELIVERY_NOISE, _MOST_DECLINES = 0.25, 0.15
_POLICIES = ("pooled-whittle", "adaptive-tw", "largest-load")


def play_for_target(game: Game, policy: Policy, confidence: float) -> FloatArray:
    """Return each round's delivery as a multiple of the target. Sites decline, and nobody stands in for them."""
    fleet, run, sites = game.fleet, game.fleet.start(game.seed), game.prices_per_mwh.shape[1]
    assert isinstance(fleet, TabularFleet)
    target_kw = min(_HANDFUL, sites / 4) * float(np.quantile(fleet.saved_kwh, 0.8)) / fleet.interval_hours
    posterior = Posterior.blank(sites, fleet.space, fleet.interval_hours, fleet.discount)
    posterior.priors = fleet.priors if policy.uses_priors else posterior.priors
    whims = np.random.default_rng([game.seed, 0xDEC])
    decline_rate, delivered = whims.uniform(0, _MOST_DECLINES, (sites,)), []
    for t, price in enumerate(game.prices_per_mwh):
        scored = ScoredRound(posterior, policy, Observation(t + 1, t, t + 1, 0.0, *run.look(), price), game.seed)
        eligible = np.ones(sites, bool)
        asked = scored.target(target_kw, confidence).choose(scored.ranked(eligible), 0, sites)
        tickets, accepts = scored.call(asked, eligible), whims.random((sites,))[asked] >= decline_rate[asked]
        posterior.sightings.withdraw(asked[~accepts], t + 1, 1.0, declined=True)
        acting = asked[accepts]
        outcome = run.step(np.isin(np.arange(sites), acting))
        posterior.savings.learn(acting, tickets[accepts], outcome.reported_kwh[acting], outcome.delay_cost[acting])
        delivered.append(outcome.reported_kwh.sum() / fleet.interval_hours / target_kw)
    return np.array(delivered)


def run(study: Study) -> None:
    def fleet_for(seed: int) -> TabularFleet:
        fleet = build_fleet(
            study.jobs, _SITES, study.design, 1.0, seed, model=study.site_model, reward_noise=_DELIVERY_NOISE
        )
        assert isinstance(fleet, TabularFleet)
        return fleet

    if study.fleet_files:
        raise InputError("--fleets does not apply to targets, which makes its 30 sites from jobs")
    setting = study.setting("targets", fleet_for, _SITES, _ROUNDS)
    policies = study.chosen(every_policy()) if study.only_policies else {name: make_policy(name) for name in _POLICIES}
    cases = [(name, confidence) for name in policies for confidence in _CONFIDENCES]
    tasks = [(game, policies[name], confidence) for name, confidence in cases for game in setting.games]
    learning = min(_LEARNING_ROUNDS, setting.rounds // 2)
    delivered = np.array(on_all_cores(play_for_target, tasks, "Playing")).reshape(len(cases), len(setting.games), -1)[
        :, :, learning:
    ]
    held, multiple = (delivered >= 1).mean(axis=2), delivered.mean(axis=(1, 2))

    figure, (promise, excess) = plots.panels(1, 2, height=3.8)
    promise.plot([40, 100], [40, 100], color=plots.INK, linewidth=0.8, linestyle="--", label="as promised")
    for number, name in enumerate(policies):
        mine, promised = (
            slice(number * len(_CONFIDENCES), (number + 1) * len(_CONFIDENCES)),
            100 * np.array(_CONFIDENCES),
        )
        promise.plot(promised, 100 * held[mine].mean(axis=1), marker="o", color=plots.colour_of(name), label=name)
        excess.plot(promised, multiple[mine], marker="o", color=plots.colour_of(name))
    promise.set(title="Rounds that reached the target, %", xlabel="confidence asked for, %")
    excess.set(title="Mean delivery, as a multiple of the target", xlabel="confidence asked for, %")
    promise.legend()
    rows = [
        {
            "policy": name,
            "confidence": confidence,
            "achieved": held[at].mean(),
            "worst_game": held[at].min(),
            "delivered_over_target": multiple[at],
        }
        for at, (name, confidence) in enumerate(cases)
    ]
    table = Grid(
        ["policy", "promised", "achieved", "worst game", "delivered / target"],
        [
            [
                name,
                f"{confidence:.0%}",
                f"{held[at].mean():.1%}",
                f"{held[at].min():.1%}",
                figure_of(multiple[at], ".2f"),
            ]
            for at, (name, confidence) in enumerate(cases)
        ],
    )
    notes = [
        *study.notes(),
        f"{_SITES} sites, whose deliveries vary by {_DELIVERY_NOISE:.0%} and who"
        f" decline up to {_MOST_DECLINES:.0%} of requests."
        f" The target is {_HANDFUL} good cuts. Rounds {learning + 1} to {setting.rounds} are counted.",
        "No site stands in for one that declines. In the service one does, which adds to both figures.",
    ]
    study.publish(
        "Promised and achieved", notes, [Section("Targets", plots={"promised-and-achieved": figure}, table=table)], rows
    )
