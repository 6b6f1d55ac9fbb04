"""Whether megawatt promises hold: the confidence asked for, against the share of rounds that reached the target."""

import numpy as np

from app.bandit.arrays import FloatArray
from app.bandit.change.watching import reports_of
from app.bandit.policies import Policy, make_policy
from app.bandit.rounds import ScoredRound
from app.bandit.sightings import Observation
from app.files.errors import InputError
from simulator.experiments.study import Study, every_policy, on_all_cores
from simulator.learning import Learner
from simulator.play import Game
from simulator.reports import plots
from simulator.reports.page import Grid, Section, figure_of
from simulator.sites.building import build_fleet
from simulator.sites.tabular import TabularFleet

_SITES, _HANDFUL, _ROUNDS, _LEARNING_ROUNDS = 30, 5, 300, 100
_CONFIDENCES = (0.5, 0.7, 0.9, 0.97)
_DELIVERY_NOISE, _MOST_DECLINES = 0.25, 0.15
_POLICIES = ("pooled-whittle", "adaptive-tw")


def play_for_target(game: Game, policy: Policy, confidence: float, most_declines: float = 0.0) -> FloatArray:
    """Return each round's delivery as a multiple of the target. Nobody stands in for a site that declines."""
    fleet, run, sites = game.fleet, game.fleet.start(game.seed), game.prices_per_mwh.shape[1]
    assert isinstance(fleet, TabularFleet)
    target_kw = min(_HANDFUL, sites / 4) * float(np.quantile(fleet.saved_kwh, 0.8)) / fleet.interval_hours
    learner, whims = Learner(fleet, sites, policy), np.random.default_rng([game.seed, 0xDEC])
    decline_rate, delivered = whims.uniform(0, most_declines, (sites,)), []
    for t, price in enumerate(game.prices_per_mwh):
        posterior = learner.posterior(0.0)
        scored = ScoredRound(posterior, policy, Observation(t + 1, t, t + 1, 0.0, *run.look(), price), game.seed)
        eligible = np.ones(sites, bool)
        asked = scored.target(target_kw, confidence).choose(scored.ranked(eligible), 0, sites)
        tickets, accepts = scored.call(asked, eligible), whims.random((sites,))[asked] >= decline_rate[asked]
        posterior.sightings.withdraw(asked[~accepts], t + 1, 1.0, declined=True)
        acting = asked[accepts]
        outcome = run.step(np.isin(np.arange(sites), acting))
        learner.learn(
            reports_of(acting, t + 1, tickets[accepts], outcome.reported_kwh[acting], outcome.delay_cost[acting])
        )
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
    series = [(name, 0.0) for name in policies] + [(next(iter(policies)), _MOST_DECLINES)]
    tasks = [
        (game, policies[name], confidence, declines)
        for name, declines in series
        for confidence in _CONFIDENCES
        for game in setting.games
    ]
    learning, shape = (
        min(_LEARNING_ROUNDS, setting.rounds // 2),
        (len(series), len(_CONFIDENCES), len(setting.games), -1),
    )
    delivered = np.array(on_all_cores(play_for_target, tasks, "Playing")).reshape(shape)[..., learning:]

    figure, (promise, excess) = plots.panels(1, 2, height=3.8)
    promise.plot([45, 100], [45, 100], color=plots.INK, linewidth=0.8, linestyle=":", label="as promised")
    promised = 100 * np.array(_CONFIDENCES)
    rows, lines = [], []
    for (name, declines), runs in zip(series, delivered, strict=True):
        label, held, multiples = (
            name + ", with declines" * bool(declines),
            (runs >= 1).mean(axis=2),
            runs.mean(axis=(1, 2)),
        )
        look = "o--" if declines else "o-"
        promise.plot(promised, 100 * held.mean(axis=1), look, color=plots.colour_of(name), label=label)
        excess.plot(promised, multiples, look, color=plots.colour_of(name))
        for confidence, games, multiple in zip(_CONFIDENCES, held, multiples, strict=True):
            figures = {"achieved": games.mean(), "worst_game": games.min(), "delivered_over_target": multiple}
            rows.append({"policy": name, "most_declines": declines, "confidence": confidence, **figures})
            lines.append(
                [label, f"{confidence:.0%}", f"{games.mean():.1%}", f"{games.min():.1%}", figure_of(multiple, ".2f")]
            )
    promise.set(title="Rounds that reached the target, %", xlabel="confidence asked for, %")
    excess.set(title="Mean delivery, as a multiple of the target", xlabel="confidence asked for, %")
    promise.legend()
    table = Grid(["policy", "promised", "achieved", "worst game", "delivered / target"], lines)
    notes = [
        *study.notes(),
        f"{_SITES} sites, whose deliveries vary by {_DELIVERY_NOISE:.0%}. The target is {_HANDFUL} good cuts."
        f" Rounds {learning + 1} to {setting.rounds} are counted.",
        f"With declines, each site refuses up to {_MOST_DECLINES:.0%} of requests, and none stands in for it."
        " In the service one does, which adds to both figures.",
    ]
    study.publish(
        "Promised and achieved", notes, [Section("Targets", plots={"promised-and-achieved": figure}, table=table)], rows
    )
