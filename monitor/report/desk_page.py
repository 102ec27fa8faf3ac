"""A desk's report as one printable page."""

from datetime import datetime

from monitor.report.charts import Gallery, Slot
from monitor.report.document import Cell, Document, Exact, Listing, Share
from monitor.report.page import render

_SLOT = Slot(
    "P&L against VaR",
    "A red dot is an exceedance. Days on the shaded ground were seeded from history.",
    wide=True,
)


def desk_page(document: Document) -> str:
    charted = [chapter for chapter in document.chapters if chapter.chart]
    galleries = [Gallery("", "", [_SLOT], {c.name: [c.chart or ""]}) for c in charted]
    return render(
        "desk.html",
        galleries,
        document=document,
        gallery_of={chapter.name: each for chapter, each in zip(charted, galleries, strict=True)},
        warnings=document.warnings,
        shown=_shown,
        numeric=_numeric,
    )


def _numeric(listing: Listing) -> list[bool]:
    columns = range(len(listing.columns))
    return [any(isinstance(row[at], int | float) for row in listing.rows) for at in columns]


def _shown(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M}"
    if not isinstance(cell, float):
        return str(cell)
    if isinstance(cell, Share | Exact):
        text = f"{cell:.1%}" if isinstance(cell, Share) else f"{cell:,.10g}"
    else:
        text = f"{cell:z,.0f}" if abs(cell) >= 100 or abs(cell) < 0.005 else f"{cell:,.2f}"
    return text.replace("-", "−")
