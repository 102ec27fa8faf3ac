"""The model validator's dashboard: the live backtest, and what the models have fitted."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.generator.board import BOOK, PORTFOLIO, board, variable
from deploy.grafana.generator.panels import MONEY, chart, coloured, listing, owned

_SCORED = f'{PORTFOLIO}, level=~"$level"'
_WHOSE = "{{book}}/{{portfolio}} {{model}} {{level}}"
_ZONES = [(None, "text"), (0, "green"), (1, "orange"), (2, "red")]
_P_VALUES = [(None, "red"), (0.05, "text")]
_TESTS = {
    "Kupiec": "kupiec",
    "Independence": "independence",
    "Conditional coverage": "conditional_coverage",
    "Dynamic quantile": "dynamic_quantile",
}


def dashboard() -> Dashboard:
    rows = [(9, [_scores()]), (8, _exceedances()), (9, _challengers()), (8, _fits()), (8, _law())]
    level = variable("level", f"tailwatch_var{{{BOOK}}}")
    return board("validation", "model validation", rows, level)


def _backtest(metric: str, labels: str = "") -> str:
    return f"tailwatch_backtest_{metric}{{{_SCORED}{labels}}}"


def _with_role(series: str) -> str:
    roles = "max by (book, model, role) (tailwatch_model_info)"
    values = f"max by (book, portfolio, model, level) ({series})"
    return f"{values} * on (book, model) group_left (role) {roles}"


def _in_use(series: str) -> str:
    return owned(f'{series} and on (book, model) tailwatch_model_info{{role="model"}}')


def _scores() -> object:
    columns = {
        "Light": _backtest("zone"),
        "Exceedances": _backtest("exceedances"),
        "Days": _backtest("observations"),
        "From history": _backtest("history_observations"),
    } | {name: _backtest("p_value", f', test="{test}"') for name, test in _TESTS.items()}
    panel = listing(
        "Traffic light and p-values",
        "Over the last 250 scored days. A p-value under 0.05 counts against the model.",
        {name: _with_role(series) for name, series in columns.items()},
    ).override_by_name("Light", coloured(_ZONES, ["green", "amber", "red"]))
    for name in _TESTS:
        panel.override_by_name(name, coloured(_P_VALUES))
    return panel


def _exceedances() -> list:
    tests = ', test=~"kupiec|conditional_coverage"'
    return [
        chart(
            "Exceedances",
            "Days among the last 250 on which the loss passed VaR.",
            "none",
            {_WHOSE: owned(_backtest("exceedances"))},
        ).min(0),
        chart(
            "P-values of the model in use",
            "Kupiec's test of the rate, and Christoffersen's of the rate and of runs.",
            "none",
            {_WHOSE + " {{test}}": _in_use(_backtest("p_value", tests))},
            [(None, "transparent"), (0.05, "red")],
        )
        .min(0)
        .max(1),
    ]


def _challengers() -> list:
    return [
        chart(
            "Official VaR: model against challengers",
            "Each model's forecast for the open day, on the same positions.",
            MONEY,
            {_WHOSE: owned(f'tailwatch_var{{{_SCORED}, basis="official"}}')},
        ),
        listing(
            "Losses: model against challengers",
            "Lower is better. Compare only within one portfolio and level.",
            {
                "Quantile": _with_role(_backtest("loss", ', loss="quantile"')),
                "FZ0": _with_role(_backtest("loss", ', loss="fz0"')),
            },
        ),
    ]


def _fits() -> list:
    parameters = f"tailwatch_model_parameter{{{BOOK}}}"
    shown = f'tailwatch_model_parameter{{{BOOK}, parameter=~"a|b|g|alpha|beta|gamma|decay"}}'
    return [
        listing(
            "Fitted parameters",
            "A joint parameter has no symbol. Challengers show only their joint ones.",
            {"Estimate": owned(parameters)},
        ),
        chart(
            "Reaction and persistence",
            "The parameters of the variance and correlation recursions. They step at each refit.",
            "none",
            {"{{book}} {{symbol}} {{parameter}}": _in_use(shown)},
        ),
    ]


def _law() -> list:
    return [
        chart(
            "Volatility",
            "The official forecast for one day: 0.01 is 1% under log returns, else it is points.",
            "none",
            {"{{book}} {{symbol}}": owned(f"tailwatch_volatility{{{BOOK}}}")},
        ).min(0),
        chart(
            "Mean correlation",
            "The official forecast, over all pairs of the book's instruments.",
            "none",
            {"{{book}}": owned(f"tailwatch_mean_correlation{{{BOOK}}}")},
        ),
    ]
