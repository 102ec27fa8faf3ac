"""A result in a notebook's cell, or at Python's prompt."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from monitor.report.wording import UNKNOWN, figure

if TYPE_CHECKING:
    from pandas import DataFrame

_STYLE: dict[str, Any] = {"index": False, "float_format": figure, "na_rep": UNKNOWN, "max_rows": 60}
_WARNING = "border-left: 4px solid #d97706; margin: 0.4em 0; padding: 0.2em 0.6em"


def notebook_html(
    sentences: Sequence[str], tables: "Mapping[str, DataFrame]", warnings: Sequence[str]
) -> str:
    """With no script and no colours of its own, so that it suits any viewer and theme."""
    parts = [f"<p>{escape(sentence)}</p>" for sentence in sentences]
    parts += [f'<p style="{_WARNING}">Warning: {escape(text)}</p>' for text in warnings]
    for title, table in tables.items():
        parts += [f"<h4>{escape(title)}</h4>", _exact_levels(table).to_html(border=0, **_STYLE)]
    # Or a notebook would take the text between two dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def notebook_text(
    sentences: Sequence[str], tables: "Mapping[str, DataFrame]", warnings: Sequence[str]
) -> str:
    parts = ["\n".join([*sentences, *(f"Warning: {text}" for text in warnings)])]
    parts += [f"{title}\n{_exact_levels(one).to_string(**_STYLE)}" for title, one in tables.items()]
    return "\n\n".join(parts)


def _exact_levels(table: "DataFrame") -> "DataFrame":
    """Rounded like a figure, 0.99999 would read as 1."""
    return table.astype({"level": str}) if "level" in table else table
