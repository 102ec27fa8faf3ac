"""The committed dashboards, and their queries as Grafana would send them."""

import json
import re

from tests.deploy.monitoring import DEPLOY

FOLDER = DEPLOY / "grafana/dashboards"
BOARDS = [json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))]
QUERIES = [
    (panel, target) for board in BOARDS for panel in board["panels"] for target in panel["targets"]
]
VARIABLES = [v for board in BOARDS for v in board["templating"]["list"] if v["type"] == "query"]


def filled(expression, **chosen):
    """A variable that isn't chosen is at All. One that is chosen is escaped for the regular
    expression and then for the string, as Grafana does with prometheusSpecialCharsInLabelValues."""
    values = {variable["name"]: variable["allValue"] for variable in VARIABLES}
    for name, value in chosen.items():
        pattern = re.sub(r"""[\\"'$^*{}\[\]+?.()|]""", r"\\\g<0>", value)
        values[name] = pattern.replace("\\", "\\\\").replace('"', '\\"')
    values["__rate_interval"] = "1m"
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], expression)
