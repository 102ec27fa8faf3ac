"""The compose file, the image and `make stack`, as far as they can be checked with no engine."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tomllib

import pytest
import yaml

from deploy.stack import Processes, free_ports
from monitor.demo.files import write_demo
from monitor.desk.history import set_up
from streams.topics import Layout
from tests.deploy.monitoring import DEPLOY
from tests.kafka import eventually
from tests.support import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def loaded(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def mounted(service, inside):
    """The file in the repository that a path in a container leads to."""
    for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
        if inside.startswith(target):
            return ROOT / (source + inside.removeprefix(target))
    raise AssertionError(f"nothing is mounted at {inside}")


def test_compose_accepts_the_file():
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            version = subprocess.run([*command, "version", "--short"], capture_output=True)
            if version.returncode == 0 and not version.stdout.startswith(b"1."):
                done = subprocess.run([*command, "config"], cwd=ROOT, capture_output=True)
                assert (done.returncode, done.stderr) == (0, b"")
                return
    pytest.skip("Docker Compose 2 or later is not on PATH")


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_private(name):
    service = SERVICES[name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    assert service["healthcheck"]["test"] and service["restart"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert not re.search("PASSWORD|SECRET|TOKEN", " ".join(service.get("environment", [])))
    sources = [volume.partition(":")[0] for volume in service.get("volumes", [])]
    assert all(s in COMPOSE["volumes"] or (ROOT / s).exists() for s in sources)
    assert "build" in service or name in sources


def test_the_services_find_each_other():
    def listening(name):
        return f"{name}:{SERVICES[name]['ports'][0].rpartition(':')[2]}"

    (workers,) = loaded("prometheus/targets/workers.yml")
    assert workers["targets"] == [listening(name) for name in SERVICES if "worker" in name]
    assert loaded("prometheus/targets/alertmanagers.yml")[0]["targets"] == [
        listening("alertmanager")
    ]
    (source,) = loaded("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert source["url"] == f"http://{listening('prometheus')}"
    scraped = loaded("prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scraped
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    for name in ("worker-1", "worker-2", "feed"):
        assert f"//{SERVICES[name]['environment']['TAILWATCH_KAFKA_BROKERS']}," in advertised


def test_the_services_find_their_files():
    for name in ("prometheus", "alertmanager"):
        assert mounted(name, SERVICES[name]["command"][0].removeprefix("--config.file=")).is_file()
    (provider,) = loaded("grafana/provisioning/dashboards/tailwatch.yml")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home) in mounted("grafana", provider["options"]["path"]).iterdir()


def test_the_images_match_what_is_tested():
    kafka, grafana = (SERVICES[name]["image"].partition(":")[2] for name in ("kafka", "grafana"))
    assert f"<version>{kafka}</version>" in (DEPLOY / "kafka/pom.xml").read_text()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (sdk,) = (line for line in project["optional-dependencies"]["dev"] if "grafana" in line)
    assert sdk.partition("!")[2].split(".")[:2] == grafana.split(".")[:2]


def test_our_image_is_not_root_and_copies_only_what_the_build_is_sent():
    assert re.findall(r"^USER (.*)", DOCKERFILE.rpartition("\nFROM ")[2], re.MULTILINE) == ["10001"]
    sent = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = " ".join(re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert copied and all((ROOT / p).exists() and p.startswith(tuple(sent)) for p in copied)


def test_the_stacks_desk_has_a_book_for_each_worker(tmp_path):
    write_demo(tmp_path)
    shutil.copy(DEPLOY / "demo/desk.toml", tmp_path)
    setup = set_up(tmp_path / "desk.toml")
    layout = Layout("", {"frames": setup.desk.kafka.book_partitions})
    assert len({layout.book_partition(name) for name in setup.books}) == 2


def test_the_stack_says_what_to_install(tmp_path):
    command, bare = [sys.executable, "-m", "deploy.stack"], os.environ | {"PATH": str(tmp_path)}
    done = subprocess.run(command, cwd=ROOT, env=bare, capture_output=True, text=True)
    assert done.returncode == 1
    assert "install default-jre-headless maven prometheus prometheus-alertmanager" in done.stderr


def test_the_stack_avoids_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert free_ports(port) != [port]


def test_the_stack_reports_a_process_that_fails_and_stops_the_rest(tmp_path):
    processes, pid = Processes(tmp_path, {}), tmp_path / "lasting.log"
    try:
        processes.start("lasting", ["sh", "-c", "echo $$; exec sleep 600"])
        eventually(pid.read_text)
        processes.start("finished", ["true"])
        processes.start("broken", ["sh", "-c", "echo no disk; exit 3"])
        with pytest.raises(SystemExit, match="broken ended with code 3:\nno disk"):
            processes.wait(lambda: False)
    finally:
        processes.stop()
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.read_text()), 0)
