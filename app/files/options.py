"""The command-line options that settle what a file leaves in doubt. Both commands take them."""

from enum import StrEnum
from typing import Annotated, Literal

import typer

from app.files.tables import ReadOptions

READING = "Reading files"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


Timezone = Annotated[
    str | None,
    typer.Option(help="Of times without an offset. The default is the market's own clock.", rich_help_panel=READING),
]
Encoding = Annotated[
    str | None, typer.Option(help="Of text that is not Unicode, such as cp1252.", rich_help_panel=READING)
]
DecimalMark = Annotated[
    Decimal | None, typer.Option(help="The decimal mark, where a file leaves it in doubt.", rich_help_panel=READING)
]
DateOrder = Annotated[
    Literal["mdy", "dmy"] | None, typer.Option(help="Where a file leaves it in doubt.", rich_help_panel=READING)
]
Stamps = Annotated[
    Literal["start", "end"] | None,
    typer.Option(help="Which end of its interval a row's time is.", rich_help_panel=READING),
]


UnitName = Annotated[
    str | None,
    typer.Option("--unit", help="W, kW, MW, Wh, kWh or MWh, where a meter file states none.", rich_help_panel=READING),
]


def reading(
    encoding: str | None,
    decimal: Decimal | None,
    timezone: str | None = None,
    date_order: Literal["mdy", "dmy"] | None = None,
    stamps: Literal["start", "end"] | None = None,
) -> ReadOptions:
    return ReadOptions(
        timezone, encoding, None if decimal is None else "," if decimal is Decimal.COMMA else ".", date_order, stamps
    )
