"""The desk's dashboard: what needs attention now."""

from grafana_foundation_sdk.models.dashboard import Dashboard, DynamicConfigValue

from deploy.grafana.generator.board import BOOK, PORTFOLIO, board
from deploy.grafana.generator.panels import (
    MONEY,
    alarm,
    bars,
    chart,
    coloured,
    figure,
    listing,
    owned,
)

_WHOSE = "{{book}}/{{portfolio}}"
_USE = [(None, "blue"), (1, "red")]


def dashboard() -> Dashboard:
    rows = [(4, _counts()), (10, [_pnl()]), (8, _limits()), (8, _risk()), (8, _freshness())]
    return board("desk", "desk", rows)


def _in_use(metric: str, basis: str) -> str:
    return owned(
        f'tailwatch_{metric}{{{PORTFOLIO}, basis="{basis}"}}'
        ' and on (book, model) tailwatch_model_info{role="model"}'
    )


def _counts() -> list:
    def total(metric: str, labels: str) -> str:
        return f"sum({owned(f'tailwatch_{metric}{{{labels}}}')})"

    expected = f"tailwatch:book:expected{{{BOOK}}}"
    running = f"count({expected} and on (book) tailwatch_book_stopped == 0) or vector(0)"
    return [
        figure(
            "Unacknowledged breaches",
            "Open incidents past a limit or the highest VaR that nobody has acknowledged.",
            total("breaches_unacknowledged", f'{PORTFOLIO}, severity="limit"'),
            alarm("red"),
        ),
        figure(
            "Open breaches",
            "Open incidents past a limit or the highest VaR, acknowledged or not.",
            total("breaches_open", f'{PORTFOLIO}, severity="limit"'),
            alarm("red"),
        ),
        figure(
            "Open warnings",
            "Open incidents past a warning level or a lower VaR.",
            total("breaches_open", f'{PORTFOLIO}, severity="warning"'),
            alarm("orange"),
        ),
        figure(
            "Books not running",
            "Books that are stopped or that no worker reports. The other panels leave them out.",
            f"count({expected}) - ({running})",
            alarm("red"),
        ),
        figure(
            "Degraded books",
            "Books with a figure in doubt. The live page says why.",
            total("degraded", BOOK),
            alarm("orange"),
        ),
        figure(
            "Stale prices",
            "Held instruments that have stopped ticking.",
            total("stale", BOOK),
            alarm("red"),
        ),
    ]


def _pnl() -> object:
    panel = chart(
        "P&L against VaR and ES: $portfolio",
        "The day's P&L in the book's currency. Official VaR and ES are drawn as losses.",
        MONEY,
        {
            "{{book}} {{basis}} P&L": owned(f"tailwatch_pnl{{{PORTFOLIO}}}"),
            "{{book}} VaR {{level}}": f"-{_in_use('var', 'official')}",
            "{{book}} ES {{level}}": f"-{_in_use('es', 'official')}",
        },
    )
    for query, colour, dash in (
        ("A", "blue", None),
        ("B", "red", [10, 6]),
        ("C", "purple", [2, 6]),
    ):
        style = [DynamicConfigValue("color", {"mode": "shades", "fixedColor": colour})]
        if dash:
            style.append(DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": dash}))
        panel.override_by_query(query, style)
    return panel.repeat("portfolio").repeat_direction("h").max_per_row(2)


def _limits() -> list:
    use = owned(f"tailwatch_limit_utilization_ratio{{{PORTFOLIO}}}")
    about = "A limit's value over its maximum, or over its warning level if it has no other."
    incidents = owned(f"tailwatch_breaches_open{{{PORTFOLIO}}}")
    waiting = owned(f"tailwatch_breaches_unacknowledged{{{PORTFOLIO}}}")
    legend = _WHOSE + " {{limit}}"
    return [
        bars("Limit use", about, f"sort_desc({use})", legend, "percentunit", _USE).min(0).max(1),
        chart("Limit use over time", about, "percentunit", {legend: use}, _USE),
        listing(
            "Open incidents",
            "The live page has their ids, which an acknowledgement needs.",
            {"Open": f"{incidents} > 0", "Unacknowledged": f"{waiting} and {incidents} > 0"},
        ).override_by_name("Unacknowledged", coloured(alarm("red"))),
    ]


def _risk() -> list:
    parts = owned(f"tailwatch_var_contribution{{{PORTFOLIO}}}")
    return [
        chart(
            "Live VaR and ES",
            "The next day's risk on the current positions. Portfolios' VaRs don't add up.",
            MONEY,
            {
                _WHOSE + " VaR {{level}}": _in_use("var", "live"),
                _WHOSE + " ES {{level}}": _in_use("es", "live"),
            },
        ),
        listing(
            "Contributors to live VaR",
            "Each portfolio's ten largest, at the highest level. A hedge is negative.",
            {"Contribution": f"sort_desc(round({parts}, 0.01))"},
            MONEY,
        ),
    ]


def _freshness() -> list:
    last_tick = owned(f"tailwatch_last_tick_timestamp_seconds{{{BOOK}}}")
    return [
        figure(
            "Last tick",
            "The time on the newest tick. With recorded ticks it is in the past.",
            f"1000 * {last_tick}",
            [(None, "text")],
            "dateTimeAsIso",
            "{{book}}",
        ),
        listing(
            "Staleness",
            "Only an instrument that is held can be stale.",
            {"Price": f"sort_desc({owned(f'tailwatch_stale{{{BOOK}}}')})"},
        ).override_by_name("Price", coloured(alarm("red"), ["not stale", "stale"])),
        chart(
            "Stress losses",
            "The loss of the current positions in each named scenario.",
            MONEY,
            {_WHOSE + " {{scenario}}": owned(f"tailwatch_stress_loss{{{PORTFOLIO}}}")},
        ),
    ]
