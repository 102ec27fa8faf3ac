"""Prometheus and Alertmanager as plain processes on loopback, with the compose stack's settings."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

HERE = Path(__file__).parent


def alertmanager_program() -> str | None:
    """Debian gives it a longer name than its makers do."""
    return shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")


def prometheus(folder: Path, port: int, workers: Sequence[int], alerts: int) -> list[str]:
    """Copy the configuration into `folder`, point it at those ports, and give the command."""
    shutil.copytree(HERE / "prometheus", folder)
    for name, ports in (("workers", workers), ("alertmanagers", [alerts])):
        targets = [{"targets": [f"127.0.0.1:{each}" for each in ports]}]
        (folder / "targets" / f"{name}.yml").write_text(json.dumps(targets))
    return [
        "prometheus",
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        *_listening(port),
    ]


def alertmanager(folder: Path, port: int) -> list[str]:
    """Copy the configuration into `folder`, and give the command."""
    shutil.copytree(HERE / "alertmanager", folder)
    return [
        alertmanager_program() or "alertmanager",
        f"--config.file={folder / 'alertmanager.yml'}",
        f"--storage.path={folder / 'data'}",
        # By default it would listen for peers on every interface.
        "--cluster.listen-address=",
        *_listening(port),
    ]


def _listening(port: int) -> list[str]:
    return [f"--web.listen-address=127.0.0.1:{port}", f"--web.external-url=http://127.0.0.1:{port}"]
