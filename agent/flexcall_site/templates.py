"""The files that a new site starts from."""

import json
from importlib.resources import files
from string import Template


def filled(name: str, **values: str) -> str:
    return Template((files("flexcall_site") / name).read_text(encoding="utf-8")).substitute(values)


def config_text(url: str, program: str, site: str, slurm_partitions: list[str] | None = None) -> str:
    # JSON's strings are TOML's too.
    text = filled(
        "site.toml",
        **{name: json.dumps(value)[1:-1] for name, value in {"url": url, "program": program, "site": site}.items()},
    )
    if not slurm_partitions:
        return text
    head, commands, slurm, rules = text.split("\n\n")
    commands = "\n".join(line if line.startswith("#") else f"# {line}" for line in commands.splitlines())
    slurm = slurm.replace("# [slurm]", "[slurm]").replace(
        '# partitions = ["batch"]', f"partitions = {json.dumps(slurm_partitions)}"
    )
    return "\n\n".join([head, commands, slurm, rules])
