"""The alert rules under promtool, and their routing through a real Alertmanager."""

import json
import re
from pathlib import Path

import yaml

from tests.deploy.monitoring import DEPLOY, RULES, alertmanager, promtool
from tests.kafka import eventually, http
from tests.support import ROOT

CASES = Path(__file__).with_name("rules_test.yml")


def test_the_rules_pass_their_cases():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", CASES)


def test_every_alert_has_a_case_that_fires_and_one_that_does_not():
    checks = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    for firing in (True, False):
        assert {c["alertname"] for c in checks if ("exp_alerts" in c) == firing} == set(RULES)


def test_every_alert_is_in_the_runbook_and_the_manual():
    runbook, manual = ((ROOT / f"docs/{p}.md").read_text() for p in ("runbook", "monitoring"))
    assert set(re.findall(r"^### (\w+)$", runbook, re.MULTILINE)) == set(RULES)
    listed = dict(re.findall(r"^\| \[(Tailwatch\w+)\]\S+ \| (\w+) \|", manual, re.MULTILINE))
    assert listed == {name: rule["labels"]["severity"] for name, rule in RULES.items()}
    for name, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def labelled(name, book, **more):
    return {"alertname": name, "book": book, **RULES[name]["labels"], **more}


def test_alerts_are_grouped_by_book_and_inhibited_only_by_their_cause(tmp_path):
    muted = [
        labelled("TailwatchBookDegraded", "stale", cause="stale"),
        labelled("TailwatchVarWarning", "stale", portfolio="p"),
    ]
    others = RULES.keys() - {alert["alertname"] for alert in muted}
    heard = [
        *(labelled(name, "stale", portfolio="p") for name in sorted(others)),
        labelled("TailwatchBookDegraded", "stale", cause="other"),
        labelled("TailwatchVarWarning", "stale", portfolio="q"),
        labelled("TailwatchBookDegraded", "fresh", cause="stale"),
        labelled("TailwatchVarWarning", "fresh", portfolio="p"),
    ]
    with alertmanager(tmp_path) as alerts:
        for batch in (heard, muted):
            body = json.dumps([{"labels": labels} for labels in batch]).encode()
            assert http(alerts.url, body, {"Content-Type": "application/json"})[0] == 200
        eventually(lambda: all(alerts.notified(**labels) for labels in heard), 60)
        states = json.loads(http(alerts.url)[1])
        inhibited = [alert["labels"] for alert in states if alert["status"]["inhibitedBy"]]
        assert sorted(inhibited, key=lambda labels: labels["alertname"]) == muted
        for alert in alerts.notified():
            assert alert["labels"] not in muted
            assert alert["receiver"] == alert["labels"]["severity"]
            assert alert["group"] == {"book": alert["labels"]["book"]}
