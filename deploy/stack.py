"""`make stack`: the compose stack as plain processes on loopback, less Grafana."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path

from deploy import servers

HERE = Path(__file__).parent
TAILWATCH = Path(sys.executable).with_name("tailwatch")
_STOP_SECONDS = 20


class Processes:
    """Each runs in a session of its own: Ctrl-C reaches only us, and we stop them in order."""

    def __init__(self, folder: Path, variables: dict[str, str]) -> None:
        self._folder, self._variables = folder, variables
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[object]) -> None:
        with (self._folder / f"{name}.log").open("w") as log:
            self._running[name] = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self._variables,
                start_new_session=True,
            )

    def wait(self, until: Callable[[], bool]) -> None:
        """Exits if a process fails meanwhile. One that ends well, as the feed does, may go."""
        while not until():
            for name, process in self._running.items():
                if process.poll():
                    log = (self._folder / f"{name}.log").read_text(errors="replace")
                    sys.exit(f"error: {name} ended with code {process.returncode}:\n{log[-2000:]}")
            time.sleep(0.5)

    def stop(self) -> None:
        """The last first: workers need Kafka for their last checkpoints."""
        for process in reversed(self._running.values()):
            if process.poll() is None:
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_SECONDS)
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def missing_packages() -> list[str]:
    found = {
        "default-jre-headless": shutil.which("java"),
        "maven": shutil.which("mvn"),
        "prometheus": shutil.which("prometheus"),
        "prometheus-alertmanager": servers.alertmanager_program(),
    }
    return [package for package, program in found.items() if not program]


def free_ports(*usual: int) -> list[int]:
    """The usual ports, or others for those that are taken, as by Debian's own services."""
    with contextlib.ExitStack() as held:
        ports = []
        for port in usual:
            try:
                server = socket.create_server(("127.0.0.1", port))
            except OSError:
                server = socket.create_server(("127.0.0.1", 0))
            ports.append(held.enter_context(server).getsockname()[1])
        return ports


def run(folder: Path) -> None:
    kafka, prometheus, alerts, *workers = free_ports(9092, 9090, 9093, 6066, 6067)
    variables = {"KAFKA_DATA": str(folder / "kafka"), "TAILWATCH_HTTP_TOKEN": ""}
    variables |= {"TAILWATCH_HTTP_TOKEN_FILE": "", "TAILWATCH_KAFKA_BROKERS": f"127.0.0.1:{kafka}"}
    processes, desk = Processes(folder, variables), folder / "desk.toml"
    print(f"Starting. The logs are in {folder}", flush=True)
    try:
        processes.start("kafka", [HERE / "kafka/run", kafka])
        subprocess.run(
            [TAILWATCH, "demo", "--write", folder], check=True, stdout=subprocess.DEVNULL
        )
        shutil.copy(HERE / "demo/desk.toml", desk)
        for port in workers:
            command = [TAILWATCH, "run", desk, "--clock", "event", "--http", port]
            processes.start(f"worker-{port}", command)
        processes.wait(lambda: all(_answers(port, "readyz") for port in workers))
        processes.start("alertmanager", servers.alertmanager(folder / "alertmanager", alerts))
        scraping = servers.prometheus(folder / "prometheus", prometheus, workers, alerts)
        processes.start("prometheus", scraping)
        processes.wait(lambda: all(_answers(port, "-/ready") for port in (prometheus, alerts)))
        processes.start("feed", [sys.executable, HERE / "demo/feed.py", desk, folder / "ticks.csv"])
        print(
            f"Live pages    {' and '.join(f'http://127.0.0.1:{port}/' for port in workers)}\n"
            f"Prometheus    http://127.0.0.1:{prometheus}/\n"
            f"Alertmanager  http://127.0.0.1:{alerts}/\n"
            f"Kafka         127.0.0.1:{kafka}\n"
            "Ctrl-C stops them all and removes their data.",
            flush=True,
        )
        processes.wait(lambda: False)
    finally:
        _on_signals(signal.SIG_IGN)
        processes.stop()


def _answers(port: int, path: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}/{path}", timeout=5):
            return True
    except OSError:
        return False


def _on_signals(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, handler)


def main() -> None:
    if packages := missing_packages():
        sys.exit(
            "error: the stack needs programs that aren't on PATH. On Debian or Ubuntu:\n"
            f"  sudo apt-get install {' '.join(packages)}"
        )
    _on_signals(lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="tailwatch-stack.") as folder:
        run(Path(folder))


if __name__ == "__main__":
    main()
