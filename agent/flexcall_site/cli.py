"""The `flexcall-site` command."""

import argparse
import logging
import signal
import sys
from contextlib import closing, suppress
from pathlib import Path

from flexcall_site import templates
from flexcall_site.agent import Agent, restore_if_cut
from flexcall_site.checking import check
from flexcall_site.config import Config, Fault, read_config
from flexcall_site.connection import ApiError
from flexcall_site.loads import log
from flexcall_site.state import Disk

_COMMANDS = {
    "init": "Write a commented config.",
    "check": "Try the token and the commands, and name what is wrong. Nothing is cut.",
    "run": "Post context, answer requests, cut, restore and report, until stopped.",
    "restore": "Bring the load back if a cut was left behind.",
    "unit": "Print a systemd unit for this config.",
}


class _WithoutToken(logging.Formatter):
    """A command's own error may repeat the token."""

    token = ""

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        return line.replace(self.token, "***") if self.token else line


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="flexcall-site", description="The agent of one site in a flexcall program.")
    commands = parser.add_subparsers(dest="command", required=True)
    each = {name: commands.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    for command in each.values():
        command.add_argument("--config", type=Path, default=Path("site.toml"), help="site.toml unless given")
    for name, default in {"url": "https://flexcall.example.org", "program": "summer", "site": "abilene"}.items():
        each["init"].add_argument(f"--{name}", default=default)
    each["init"].add_argument(
        "--slurm", action="append", metavar="PARTITION", help="a flexible partition; may be repeated"
    )
    each["run"].add_argument("--dry-run", action="store_true", help="touch no load: log each request, and decline it")
    return parser


def main() -> None:
    asked, handler, formatter = (
        _parser().parse_args(),
        logging.StreamHandler(),
        _WithoutToken("%(asctime)s %(levelname)s %(message)s"),
    )
    handler.setFormatter(formatter)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        if asked.command == "init":
            _init(asked)
            return
        config = read_config(asked.config)
        with suppress(Fault):  # a restore needs no token
            formatter.token = config.token()
        _perform(asked, config)
    except (Fault, ApiError, OSError) as fault:
        log.error("%s", fault)
        sys.exit(1)


def _init(asked: argparse.Namespace) -> None:
    if asked.config.exists():
        raise Fault(f"{asked.config} exists, and was left as it is")
    asked.config.parent.mkdir(parents=True, exist_ok=True)
    asked.config.write_text(templates.config_text(asked.url, asked.program, asked.site, asked.slurm), encoding="utf-8")
    print(f"Wrote {asked.config}. Put your token in the file `token` beside it, and run `flexcall-site check`.")


def _perform(asked: argparse.Namespace, config: Config) -> None:
    if asked.command == "check":
        sys.exit(0 if check(config) else 1)
    if asked.command == "unit":
        print(
            templates.filled(
                "flexcall-site.service",
                command=f'"{sys.executable}" -m flexcall_site',
                config=f'"{asked.config.resolve()}"',
            ),
            end="",
        )
        return
    is_dry_run = getattr(asked, "dry_run", False)
    with closing(Disk(None if is_dry_run else config.folder / config.state_dir)) as disk:
        if asked.command == "restore":
            restore_if_cut(config, disk)
            return
        agent = Agent(config, disk, is_dry_run=is_dry_run)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: agent.stop())
        log.info("running as %s in %s", config.site, config.program)
        agent.run()
