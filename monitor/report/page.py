"""Rendering a report as one HTML file that needs no network."""

import json
import math
from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from monitor.report.charts import Gallery


def render(template: str, galleries: Sequence[Gallery], **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("monitor.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    arrays: dict[str, int] = {}
    views = [_pooled(list(gallery.views.values()), arrays) for gallery in galleries]
    return environment.get_template(template).render(
        galleries=galleries,
        charts={"views": views, "arrays": [json.loads(array) for array in arrays]},
        plotly=Markup((files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")),
        version=version("tailwatch"),
        **context,
    )


def _pooled(value: Any, arrays: dict[str, int]) -> Any:
    """Replace each array by its place in `arrays`: many charts have the same dates and P&L."""
    if isinstance(value, dict):
        return {key: _pooled(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_pooled(item, arrays) for item in value]
    if not isinstance(value, np.ndarray):
        return _rounded(value)
    if value.ndim > 1:
        return [_pooled(row, arrays) for row in value]
    items = value.astype(str).tolist() if value.dtype.kind == "M" else map(_rounded, value.tolist())
    return {"array": arrays.setdefault(json.dumps(list(items)), len(arrays))}


def _rounded(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return float(f"{value:.6g}") if math.isfinite(value) else None
