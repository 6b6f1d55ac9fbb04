"""`flexcall-sim replay` and `demo`."""

import os
import secrets
import signal
import sys
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from pydantic import TypeAdapter, ValidationError

from app.bandit.policies import DEFAULT_POLICY
from app.files.errors import InputError
from app.files.options import UnitName
from app.files.prices.series import DEFAULT_TIMEZONE
from app.schemas.common import Id
from app.schemas.meters import BaselineRule
from app.schemas.sites import Limits
from simulator import terminal
from simulator.client import Connection, OperatorClient
from simulator.commands import options as o
from simulator.jobs import synthetic_jobs
from simulator.local_server import LocalServer, free_port
from simulator.replay.demo import demo_plan
from simulator.replay.plan import Habits, Plan, StateKind
from simulator.sites.building import SiteModel
from simulator.sites.queue import SiteDesign
from simulator.synthetic_prices import synthetic_prices

_SYNTHETIC_DAYS = 3
_FIRST_CONTACT_SECONDS = 15.0
_HABITS = "How the sites misbehave"


def _play(plan: Plan, url: str, token: str, out: Path, patience_seconds: float = 120.0) -> None:
    # Imported here, since matplotlib would add a second to every other command.
    from simulator.replay.running import Replay
    from simulator.replay.summing_up import sum_up

    for note in plan.notes():
        terminal.note(note)
    out.mkdir(parents=True, exist_ok=True)
    with Connection(url, patience_seconds=min(patience_seconds, _FIRST_CONTACT_SECONDS)) as connection:
        operator = OperatorClient(connection, plan.program, token)
        if operator.program_exists():
            raise InputError(f"the server already has a program {plan.program!r}; name a new one with --program")
        connection.patience_seconds = patience_seconds
        played = Replay(plan, operator).play()
    sum_up(plan, played, out)


def replay(
    url: Annotated[str, typer.Option(help="Of a running `flexcall serve`.", show_default=False)],
    out: o.Out,
    program: Annotated[str | None, typer.Option(help="The id of the program to create. The default is dated.")] = None,
    jobs: o.JobsFile = None,
    prices: o.PricesFile = None,
    sites: Annotated[int, typer.Option(min=1, max=5000)] = 8,
    budget: Annotated[int, typer.Option(min=0, max=5000, help="The most sites to call in a round.")] = 3,
    days: Annotated[
        int | None, typer.Option(min=1, max=3660, help="Local days to play. The default is the whole file.")
    ] = None,
    policy: Annotated[str, typer.Option(help="Such as adaptive-tw, or adaptive-tw+support.")] = DEFAULT_POLICY.name,
    prior: Annotated[
        str | None, typer.Option(help="offline, support, gated or beta-gated. Sites then upload theirs.")
    ] = None,
    setting: Annotated[list[str] | None, typer.Option(help="NAME=VALUE, for any other setting of the policy.")] = None,
    target_kw: Annotated[float | None, o.number("Call only as many sites as reach this.", 0, 1e12)] = None,
    call_above: Annotated[float | None, o.number("Only observe, unless some price is above this.", None)] = None,
    seed: o.Seed = 0,
    patience: Annotated[float, o.number("Seconds to wait for a server that has gone away.")] = 120.0,
    site_model: o.Model = SiteModel.CYCLIC,
    states: Annotated[StateKind, typer.Option(help="What sites reveal.", rich_help_panel=o.SITES)] = StateKind.QUEUE,
    queue_positions: Annotated[int, typer.Option(min=2, max=500, rich_help_panel=o.SITES)] = 8,
    size_mw: o.SizeMw = SiteDesign.size_mw,
    interactive_share: o.InteractiveShare = SiteDesign.interactive_share,
    delay_cost: o.DelayCost = SiteDesign.delay_cost_per_mwh,
    limit: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE, such as max_calls_per_day=4.", rich_help_panel=_HABITS)
    ] = None,
    limited_share: Annotated[float, o.number("Of the sites, that have those limits.", 0, 1, _HABITS)] = 1.0,
    decline_rate: Annotated[float, o.number("Of requests.", 0, 1, _HABITS)] = 0.0,
    silent_rate: Annotated[
        float, o.number("Chance in a round of falling silent for the next four.", 0, 1, _HABITS)
    ] = 0.0,
    late_rate: Annotated[float, o.number("Of reports, which then come six rounds late.", 0, 1, _HABITS)] = 0.0,
    misreport_rate: Annotated[float, o.number("Of contexts, which then show a random state.", 0, 1, _HABITS)] = 0.0,
    timezone: o.Timezone = None,
    encoding: o.Encoding = None,
    decimal: o.DecimalMark = None,
    date_order: o.DateOrder = None,
    watts_per_core: o.WattsPerCore = o.DEFAULT_WATTS,
    stamps: o.Stamps = None,
    day_ahead: o.DayAheadFile = None,
    hold_back: Annotated[bool, typer.Option("--hold-back", help="Save scarce calls for higher prices.")] = False,
    meter: o.MeterFile = None,
    unit: UnitName = None,
    liars: Annotated[
        int, typer.Option(min=0, help="Metered sites that cut 2% and claim 60%.", rich_help_panel=_HABITS)
    ] = 0,
    baseline: Annotated[
        str | None, typer.Option(help="Pay on the meter by this method, post readings nightly, and close a statement.")
    ] = None,
) -> None:
    """Play fake sites and an operator against a live server. The token comes from FLEXCALL_OPERATOR_TOKEN."""
    reading, chosen_policy = (
        o.reading(encoding, decimal, timezone, date_order, stamps),
        o.load_policy(policy, prior, setting),
    )
    program = program or f"replay-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    try:
        limits = Limits.model_validate(o.key_values("--limit", limit)) if limit else None
    except ValidationError as error:
        raise o.explain("--limit", error) from None
    try:
        rule = BaselineRule(method=baseline) if baseline else None
    except ValidationError as error:
        raise o.explain("--baseline", error) from None
    if meter or liars or baseline:
        site_model = SiteModel.METERED if site_model is SiteModel.CYCLIC else site_model
    try:
        TypeAdapter(Id).validate_python(program)
    except ValidationError:
        raise InputError(
            "--program must be 1 to 64 letters, digits, '.', '_' or '-', and start with a letter or digit"
        ) from None
    if prices is None:
        terminal.note("no --prices file was given, so the prices are synthetic")
        days = days or _SYNTHETIC_DAYS
    plan = Plan(
        program=program,
        jobs=synthetic_jobs(seed)
        if site_model is SiteModel.METERED
        else o.load_jobs(jobs, reading, watts_per_core, seed),
        prices=o.load_prices(prices, reading)
        if prices
        else synthetic_prices(seed, days or 1, timezone or DEFAULT_TIMEZONE),
        days=days,
        sites=sites,
        budget=budget,
        target_kw=target_kw,
        call_above_per_mwh=-np.inf if call_above is None else call_above,
        policy=chosen_policy,
        states=states,
        site_model=site_model,
        design=SiteDesign(
            queue_positions, size_mw=size_mw, interactive_share=interactive_share, delay_cost_per_mwh=delay_cost
        ),
        habits=Habits(
            limits, limited_share, decline_rate, silent_rate, late_rate=late_rate, misreport_rate=misreport_rate
        ),
        seed=seed,
        hold_back=hold_back,
        load=o.load_meters(meter, reading, unit) if meter else None,
        liars=liars,
        baseline=rule,
        day_ahead=o.load_prices(day_ahead, reading) if day_ahead else None,
    )
    if (
        plan.stores_prices
        and day_ahead
        and not len(plan.market.day_ahead[plan.market.day_ahead["ends_us"] > plan.starts_us[0]])
    ):
        raise InputError("--day-ahead ends before the first round starts")
    if not (token := os.environ.get("FLEXCALL_OPERATOR_TOKEN", "").strip()) or not token.isascii():
        raise InputError(
            "set FLEXCALL_OPERATOR_TOKEN to the operator's token, which the server printed at its first start"
        )
    _play(plan, url, token, out, patience)


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Stay up afterwards, with a filled console to explore.")
    ] = False,
    out: o.Out = Path("out/demo"),
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The default is 8000 with --serve, if it is free.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=366)] = 2,
    seed: o.Seed = 0,
) -> None:
    """Start a server on a throwaway database, replay days against it, and print the result."""
    terminal.note("the demo's loads and prices are synthetic")
    plan = demo_plan(days, seed)
    token = os.environ.get("FLEXCALL_OPERATOR_TOKEN", "").strip() or secrets.token_hex(16)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the server is stopped with us
    with tempfile.TemporaryDirectory(prefix="flexcall-demo-") as folder:
        terminal.note("starting a server; its first start compiles the index kernels")
        port = port or free_port(preferred=8000 if serve else 0)
        with LocalServer(
            f"sqlite:///{Path(folder) / 'demo.db'}", token, Path(folder) / "server.log", port=port
        ) as server:
            _play(plan, server.url, token, out)
            if serve:
                terminal.out.print(f"The console is at {server.url}/ and its token is {token}\nPress Ctrl+C to stop.")
                with suppress(KeyboardInterrupt):
                    server.process.wait()
