"""The parts that a report's charts are made of, as Plotly's JSON."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

INK, MUTED, BLUE, ORANGE, RED = "#1c2733", "#a9b4c0", "#1f6fb2", "#c77700", "#c62828"
BAND = "rgba(31, 111, 178, 0.12)"

Trace = dict[str, Any]
Chart = dict[str, Any]


@dataclass(frozen=True)
class Slot:
    """A place for a chart, with how to read it. The `hint` is for a reader with a mouse."""

    title: str
    caption: str
    wide: bool = False
    hint: str = ""


@dataclass(frozen=True)
class Gallery:
    """Charts that change together. Each view, picked by its label, has one for each slot.

    A view may give words in place of a chart, to say why there is none.
    """

    title: str
    picker: str
    slots: list[Slot]
    views: dict[str, list[Chart | str]]
    note: str = ""


def chart(traces: list[Trace], x: str = "", y: str = "", **layout: Any) -> Chart:
    """`x` and `y` title the axes."""
    for axis, title in (("xaxis", x), ("yaxis", y)):
        layout[axis] = {"title": {"text": literal(title)}, **layout.get(axis, {})}
    return {"data": traces, "layout": layout}


def table(columns: dict[str, np.ndarray]) -> Chart:
    """A table in a chart's place, by the columns' headings."""
    return {"header": list(columns), "columns": list(columns.values())}


def time_axis(days: np.ndarray) -> dict[str, str]:
    """Tooltips give the whole date, however far the axis is zoomed out; or the row's number."""
    return {"hoverformat": "%Y-%m-%d" if days.dtype.kind == "M" else "d"}


def line(name: str, x: Any, y: Any, color: str, width: float = 1.5, dash: str = "solid") -> Trace:
    style = {"color": color, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": style}


def dots(name: str, x: Any, y: Any, color: str, size: float = 5) -> Trace:
    style = {"color": color, "size": size}
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": style}


def band(name: str, x: Any, low: np.ndarray, high: np.ndarray) -> list[Trace]:
    lower = line(name, x, low, BAND, 0) | {"showlegend": False, "hoverinfo": "skip"}
    upper = line(name, x, high, BAND, 0) | {
        "fill": "tonexty",
        "fillcolor": BAND,
        "hoverinfo": "skip",
    }
    return [lower, upper]


def literal(text: str) -> str:
    """A user's text, which Plotly would otherwise read as markup."""
    return html.escape(text, quote=False)
