"""The look of every plot, and the shapes that several reports share."""

from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import matplotlib
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.bandit.arrays import FloatArray

OURS, REFINED, BASELINE, PLAIN, INK = "#0b7a5c", "#d9730d", "#3d6fb4", "#8a94a1", "#1b2430"

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # dollars, and names from files
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e6e9ee",
        "legend.frameon": False,
    }
)


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())


def date_axis(axes: Axes, timezone: str) -> None:
    axes.xaxis.set_major_locator(locator := matplotlib.dates.AutoDateLocator(tz=ZoneInfo(timezone)))
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=ZoneInfo(timezone)))
    axes.set_xlabel(timezone)


def colour_of(player: str) -> str:
    if player.startswith("pooled"):
        return OURS
    if player.startswith("adaptive"):
        return REFINED
    return {"oracle": INK}.get(
        player, PLAIN if player in ("largest-load", "random", "round-robin", "never") else BASELINE
    )


def curves(axes: Axes, lines: Mapping[str, FloatArray], first: int = 1) -> None:
    """Draw a line per player, by round. Players of one family share a colour and differ in their dashes."""
    dashes, used = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3))], dict[str, int]()
    for player, values in lines.items():
        colour = colour_of(player)
        used[colour] = used.get(colour, -1) + 1
        style: Any = dashes[used[colour] % len(dashes)]
        axes.plot(
            np.arange(first, len(values) + 1),
            values[first - 1 :],
            color=colour,
            linestyle=style,
            linewidth=1.4,
            label=player,
        )
    axes.set_xlabel("round")


def bars(axes: Axes, players: Sequence[str], means: Sequence[float], errors: Sequence[float]) -> None:
    axes.barh(
        players, means, xerr=np.nan_to_num(errors), color=[colour_of(each) for each in players], error_kw={"lw": 0.8}
    )
    for row, mean in enumerate(means):
        axes.annotate(
            f"{mean:.1f}", (0, row), (4, 0), textcoords="offset points", va="center", color="white", weight="bold"
        )
    axes.set_ylim(len(players) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def heat_map(
    axes: Axes, values: FloatArray, rows: Sequence[str], columns: Sequence[str], *, signed: bool = False
) -> None:
    known = np.nan_to_num(values)
    limit = max(1.0, float(np.abs(known).max()))
    low, high = (-limit, limit) if signed else (known.min(), known.max() + 1e-9)
    axes.imshow(values, cmap="RdBu" if signed else "YlGnBu", vmin=low, vmax=high, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        is_dark = abs(value) > 0.6 * limit if signed else value > low + 0.55 * (high - low)
        text = f"{value:+.1f}" if signed else f"{value:.1f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=7, color="white" if is_dark else INK)
    axes.set_xticks(range(len(columns)), columns, fontsize=7)
    axes.set_yticks(range(len(rows)), rows)
    axes.grid(visible=False)
