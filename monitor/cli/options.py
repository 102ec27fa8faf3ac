"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.analysis.arguments import (
    MAX_HORIZON,
    MAX_WINDOW,
    WINDOW,
    DateOrder,
    DecimalMark,
    Duplicates,
    ReturnsUnit,
)


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, **more)


def _choice(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, case_sensitive=False)


Texts = list[str] | None
_PRICES = typer.Argument(metavar="PRICES...", help="Price files: CSV, Excel or Parquet.")
PricesArgument = Annotated[list[Path], _PRICES]
PricesOrDeskArgument = Annotated[list[Path] | None, _PRICES]
DeskOption = Annotated[
    Path | None,
    _option("--desk", "FILE", "A desk file, for its instruments, positions, history and settings."),
]
OfBookOption = Annotated[
    str | None, _option("--book", "NAME", "The desk's book, if it has several.")
]
OfPortfolioOption = Annotated[str | None, _option("--portfolio", "NAME", "The book's portfolio.")]
DateOrderOption = Annotated[
    DateOrder | None, _choice("--date-order", "How to read 01/02/2024, if the file doesn't show.")
]
DecimalOption = Annotated[
    DecimalMark | None, _choice("--decimal", "The decimal mark, if the file doesn't show.")
]
DuplicatesOption = Annotated[
    Duplicates | None, _choice("--duplicates", "Which row to keep where a date comes twice.")
]
WeightsOption = Annotated[
    Texts,
    _option("--weights", "A=0.6,B=-0.4", "Money held in each. By default equal, summing to 1."),
]
PositionsOption = Annotated[
    Texts, _option("--positions", "A=100,B=-50", "Quantities held, instead of weights.")
]
InstrumentsOption = Annotated[
    Texts, _option("--instruments", "A,B", "The columns to model, beside any that are held.")
]
ReturnsOfOption = Annotated[
    Texts, _option("--returns-of", "A=difference", "For prices that can reach zero or below.")
]
ReturnsOption = Annotated[
    bool, typer.Option("--returns", help="The columns are returns already; dates are optional.")
]
ReturnsInOption = Annotated[
    ReturnsUnit | None, _choice("--returns-in", "The unit of --returns.  [default: by their size]")
]
RepairOption = Annotated[
    bool, typer.Option("--repair", help="Mend the splits and other faults found in the prices.")
]
AcceptOption = Annotated[
    Texts,
    _option("--accept", "SYMBOL:DATE", "A finding that is the market's own move. Repeatable."),
]
ModelOption = Annotated[
    Texts, _option("--model", "SPEC", "A model that `tailwatch models` lists.  [default: default]")
]
LevelsOption = Annotated[
    Texts, _option("--level", "L", "Confidence, as 0.99 or 99%. Repeatable.  [default: 0.95, 0.99]")
]
WindowOption = Annotated[
    int | None,
    _option("--window", "N", f"Returns in a fit.  [default: {WINDOW}]", min=2, max=MAX_WINDOW),
]
HorizonOption = Annotated[int, _option("--horizon", "N", "Days ahead.", min=1, max=MAX_HORIZON)]
EndOption = Annotated[
    str | None, _option("--end", "DATE", "The day to forecast: only earlier prices are used.")
]
LongOnlyOption = Annotated[bool, typer.Option("--long-only", help="Choose no negative weights.")]
ReportOption = Annotated[
    Path | None, _option("--report", "OUT.html", "Also write a report that works offline.")
]
