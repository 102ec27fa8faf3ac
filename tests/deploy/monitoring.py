"""Real Prometheus and Alertmanager on the deployed settings, and a webhook for them to call."""

import contextlib
import json
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import yaml

from deploy import servers
from tests.kafka import eventually, free_port, http
from tests.support import ROOT, missing

DEPLOY = ROOT / "deploy"
RULES = {
    rule["alert"]: rule
    for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
}


def promtool(*arguments, text=None):
    if not shutil.which("promtool"):
        missing("promtool is not on PATH: install the package prometheus")
    done = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


class Alertmanager:
    """`received` has what its webhook was sent."""

    def __init__(self):
        self.port, self.received = free_port(), []
        self.url = f"http://127.0.0.1:{self.port}/api/v2/alerts"

    def notified(self, status="firing", **labels):
        return [
            alert | {"receiver": sent["receiver"], "group": sent["groupLabels"]}
            for sent in list(self.received)
            for alert in sent["alerts"]
            if alert["status"] == status and labels.items() <= alert["labels"].items()
        ]


class Prometheus:
    def __init__(self):
        self.port = free_port()

    def ask(self, path, **parameters):
        code, text = http(f"http://127.0.0.1:{self.port}/api/v1/{path}?{urlencode(parameters)}")
        assert code == 200, f"{parameters}: {text}"
        return json.loads(text)["data"]

    def query(self, expression):
        """The series that have a value now. NaN is no value."""
        found = self.ask("query", query=expression)["result"]
        return [(s["metric"], float(s["value"][1])) for s in found if s["value"][1] != "NaN"]


@contextlib.contextmanager
def alertmanager(folder):
    """Only the waits are shortened, and each receiver is given the webhook."""
    if not servers.alertmanager_program():
        missing("Alertmanager is not on PATH: install the package prometheus-alertmanager")
    found = Alertmanager()
    command = servers.alertmanager(folder / "alertmanager", found.port)
    with _webhook(found.received) as url:
        with _edited(folder / "alertmanager/alertmanager.yml") as config:
            for route in (config["route"], *config["route"]["routes"]):
                route |= {"group_wait": "1s", "group_interval": "1s"}
            for receiver in config["receivers"]:
                receiver["webhook_configs"] = [{"url": url}]
        with _running(command, found.port, folder / "alertmanager.log"):
            yield found


@contextlib.contextmanager
def prometheus(folder, workers, alerts):
    """Only the intervals are shortened."""
    if not shutil.which("prometheus"):
        missing("Prometheus is not on PATH: install the package prometheus")
    found = Prometheus()
    command = servers.prometheus(folder / "prometheus", found.port, workers, alerts.port)
    with _edited(folder / "prometheus/prometheus.yml") as config:
        config["global"] = dict.fromkeys(config["global"], "1s")
    with _running(command, found.port, folder / "prometheus.log"):
        yield found


@contextlib.contextmanager
def _edited(path):
    config = yaml.safe_load(path.read_text())
    yield config
    path.write_text(yaml.safe_dump(config))


@contextlib.contextmanager
def _running(command, port, log):
    def ready():
        assert process.poll() is None, log.read_text()
        return http(f"http://127.0.0.1:{port}/-/ready")[0] == 200

    with log.open("w") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            eventually(ready, why=log.read_text)
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def _webhook(received):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
