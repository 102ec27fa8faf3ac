"""The kinds of panel that the dashboards use.

All but the charts ask for the present instant. Over a range, Grafana would go on showing the last
value of a book that is no longer reported.
"""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import bargauge, common, prometheus, stat, table, timeseries
from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from deploy.grafana.generator.board import SOURCE

Steps = Sequence[tuple[float | None, str]]
"""Colours, each with the value from which it applies; the first has None."""

MONEY = "locale"
NO_DATA = "Not reported"


def owned(series: str) -> str:
    """One line for each series, whichever worker has its book."""
    return f"max without (instance, job) ({series})"


def alarm(colour: str) -> Steps:
    # The first colour is also that of a panel with no data, which must not be green.
    return [(None, "text"), (0, "green"), (1, colour)]


def chart(
    title: str, about: str, unit: str, lines: Mapping[str, str], marks: Steps = ()
) -> timeseries.Panel:
    """`lines` has a query for each legend."""
    panel = (
        _described(timeseries.Panel(), title, about, unit)
        .line_width(2)
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .show_points(options.VisibilityMode.NEVER)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(options.LegendDisplayMode.LIST)
            .placement(options.LegendPlacement.BOTTOM)
        )
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
    )
    for letter, (legend, expression) in zip(ascii_uppercase, lines.items(), strict=False):
        panel.with_target(_query(expression, letter).legend_format(legend).range())
    if marks:
        dashed = common.GraphThresholdsStyleConfig().mode(options.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_thresholds(marks)).thresholds_style(dashed)
    return panel


def figure(
    title: str, about: str, expression: str, steps: Steps, unit: str = "none", legend: str = ""
) -> stat.Panel:
    return (
        _present(stat.Panel(), title, about, unit, steps)
        .with_target(_query(expression).legend_format(legend).instant())
        .graph_mode(options.BigValueGraphMode.NONE)
        .color_mode(options.BigValueColorMode.VALUE)
        .text_mode(
            options.BigValueTextMode.VALUE_AND_NAME if legend else options.BigValueTextMode.VALUE
        )
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
    )


def bars(
    title: str, about: str, expression: str, legend: str, unit: str, steps: Steps
) -> bargauge.Panel:
    return (
        _present(bargauge.Panel(), title, about, unit, steps)
        .with_target(_query(expression).legend_format(legend).instant())
        .orientation(options.VizOrientation.HORIZONTAL)
        .display_mode(options.BarGaugeDisplayMode.BASIC)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
    )


def listing(title: str, about: str, columns: Mapping[str, str], unit: str = "none") -> table.Panel:
    """A row for each set of labels, and a query for each column."""
    panel, names = _described(table.Panel(), title, about, unit), {}
    for letter, (name, expression) in zip(ascii_uppercase, columns.items(), strict=False):
        panel.with_target(_query(expression, letter).format(PromQueryFormat.TABLE).instant())
        names[f"Value #{letter}" if len(columns) > 1 else "Value"] = name
    organized = {"excludeByName": {"Time": True}, "renameByName": names}
    return (
        panel.filterable(True)
        .with_transformation(model.DataTransformerConfig("merge", options={}))
        .with_transformation(model.DataTransformerConfig("organize", options=organized))
    )


def coloured(steps: Steps, words: Sequence[str] = ()) -> list[model.DynamicConfigValue]:
    """Overrides that colour a table's column, and show 0, 1, 2... as `words`."""
    properties = {
        "thresholds": _thresholds(steps).build(),
        "color": {"mode": "thresholds"},
        "custom.cellOptions": {"type": "color-text"},
    }
    if words:
        texts = {str(code): model.ValueMappingResult(word) for code, word in enumerate(words)}
        properties["mappings"] = [model.ValueMap(texts)]
    return [model.DynamicConfigValue(key, value) for key, value in properties.items()]


def _query(expression: str, letter: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).ref_id(letter).expr(expression)


def _described(panel: Any, title: str, about: str, unit: str) -> Any:
    return panel.title(title).description(about).unit(unit)


def _present(panel: Any, title: str, about: str, unit: str, steps: Steps) -> Any:
    by_steps = build.FieldColor().mode(model.FieldColorModeId.THRESHOLDS)
    described = _described(panel, title, about, unit).no_value(NO_DATA)
    return described.thresholds(_thresholds(steps)).color_scheme(by_steps)


def _thresholds(steps: Steps) -> build.ThresholdsConfig:
    return (
        build.ThresholdsConfig()
        .mode(model.ThresholdsMode.ABSOLUTE)
        .steps([model.Threshold(value, colour) for value, colour in steps])
    )
