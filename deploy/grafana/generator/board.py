"""What the dashboards share: the data source, the variables and the grid."""

from typing import Any

from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
BOOK = 'book=~"$book"'
PORTFOLIO = f'{BOOK}, portfolio=~"$portfolio"'

_COLUMNS = 24


def variable(name: str, series: str) -> build.QueryVariable:
    """A choice among a label's values.

    Grafana escapes a value for `=~` only if its variable can have several. It escapes double
    quotes too only under the feature toggle that docker-compose.yml sets.
    """
    return (
        build.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        # Unlike a list of the names, this takes in a book that starts after the page was loaded.
        .all_value(".+")
        .current(model.VariableOption(True, ["All"], ["$__all"]))
    )


def board(
    name: str, title: str, rows: list[tuple[int, list[Any]]], *more: build.QueryVariable
) -> model.Dashboard:
    """Each row is a height and its panels, which share the width equally."""
    built = (
        build.Dashboard(f"Tailwatch: {title}")
        .uid(f"tailwatch-{name}")
        .tags(["tailwatch"])
        .readonly()
        .refresh("10s")
        .time("now-30m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            build.DashboardLink("Tailwatch")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["tailwatch"])
            .include_vars(True)
            .keep_time(True)
        )
        .variables(
            [
                build.DatasourceVariable("datasource").label("Data source").type("prometheus"),
                variable("book", "tailwatch:book:expected"),
                variable("portfolio", f"tailwatch_pnl{{{BOOK}}}"),
                *more,
            ]
        )
    )
    panels = [(height, _COLUMNS // len(row), panel) for height, row in rows for panel in row]
    for number, (height, width, panel) in enumerate(panels, 1):
        built.with_panel(panel.id(number).height(height).span(width).datasource(SOURCE))
    return built.build()
