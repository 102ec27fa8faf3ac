"""A real schema registry, Apicurio, which serves Confluent's API; and a door to shut before it."""

import os
import shutil
import subprocess
import tarfile
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.kafka import eventually, free_port, http
from tests.support import missing

VERSION = "2.3.1.Final"
NAME = f"apicurio-registry-app-{VERSION}"


def fetched():
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "tailwatch"
    if not (cache / NAME).is_dir():
        if not (shutil.which("java") and shutil.which("mvn")):
            missing("the schema registry needs Java and Maven")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as partial:
            command = ["mvn", "--quiet", "--batch-mode", f"-DoutputDirectory={partial}"]
            command += ["org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"]
            command += [f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"]
            subprocess.run(command, cwd=partial, check=True)
            with tarfile.open(f"{partial}/{NAME}-all.tar.gz") as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(f"{partial}/unpacked")
            Path(partial, "unpacked").rename(cache / NAME)
    return cache / NAME / f"{NAME}-runner.jar"


class Registry:
    def __init__(self, folder):
        port, self._log = free_port(), folder / "registry.log"
        self.url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
        options = ["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        options += ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
        with self._log.open("w") as output:
            self._process = subprocess.Popen(
                ["java", *options, "-jar", fetched()], cwd=folder, stdout=output, stderr=output
            )

    def ready(self):
        def answers():
            assert self._process.poll() is None, self._log.read_text()
            return http(f"{self.url}/subjects")[0] == 200

        eventually(answers, 400, self._log.read_text)
        return self

    def stop(self):
        self._process.kill()
        self._process.wait(60)


class Door(ThreadingHTTPServer):
    """A proxy that wants a login, and gives `status` instead of an answer while that is set."""

    def __init__(self, target, login):
        super().__init__(("127.0.0.1", 0), _Passing)
        self.target, self.login, self.status = target, login, None
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()


class _Passing(BaseHTTPRequestHandler):
    def do_GET(self):
        door = self.server
        refusal = door.status or (self.headers["Authorization"] != door.login and 401)
        status, text = (refusal, "") if refusal else http(door.target + self.path)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *args):
        pass
