"""The dashboards' JSON. Their queries meet a real Prometheus in test_crash_day.py."""

import re

from deploy.grafana.generator.__main__ import rendered
from tests.deploy.dashboards import BOARDS, FOLDER, QUERIES, VARIABLES


def test_the_committed_json_is_current():
    committed = {path.name: path.read_text() for path in FOLDER.iterdir()}
    assert committed == rendered(), "run `make dashboards`"


def test_links_to_the_dashboards_keep_working():
    uids = ["tailwatch-desk", "tailwatch-pipeline", "tailwatch-validation"]
    assert [board["uid"] for board in BOARDS] == uids
    for board in BOARDS:
        assert {"book", "portfolio"} <= {v["name"] for v in board["templating"]["list"]}


def test_no_panel_adds_up_risk():
    risky = [(p, t["expr"]) for p, t in QUERIES if re.search(r"tailwatch_(var|es)", t["expr"])]
    assert risky
    for panel, expression in risky:
        assert not re.search(r"\b(sum|avg)\b|\+", expression), panel["title"]
        assert "stacking" not in panel["fieldConfig"]["defaults"].get("custom", {})
        assert "footer" not in panel.get("options", {})


def test_names_appear_only_where_grafana_escapes_them():
    assert all(variable["multi"] for variable in VARIABLES)
    for expression in [t["expr"] for _, t in QUERIES] + [v["query"] for v in VARIABLES]:
        assert "$" not in re.sub(r'(\w+)=~"\$\1"|\$__rate_interval', "", expression)


def test_only_charts_look_at_the_past():
    for panel, target in QUERIES:
        assert target["instant"] == (panel["type"] != "timeseries"), panel["title"]
