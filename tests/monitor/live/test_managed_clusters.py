"""A real broker that takes only OAuth tokens, and has a policy on new topics."""

import asyncio
import base64
import json
import os
import subprocess
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

import pytest
from aiokafka.admin import NewTopic
from msgspec.structs import replace

from streams.topics import administering
from tests.desks import MON, TUE, closes, write_desk, write_lines
from tests.kafka import Broker, Deployment, free_port
from tests.support import ROOT, tailwatch

SECRET = "correct-horse-battery"
POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

public class Managed implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        Map<String, String> settings = topic.configs();
        if (topic.topic().startsWith("__") || settings.containsKey("flush.ms")) return;
        if (topic.topic().startsWith("locked"))
            throw new PolicyViolationException("Topics are made in the portal.");
        if (settings.containsKey("segment.ms"))
            throw new PolicyViolationException("segment.ms can't be set");
        if (Long.parseLong(settings.getOrDefault("retention.ms", "0")) > 604800000L)
            throw new PolicyViolationException("retention.ms is over 7 days");
    }
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


def cache_with_policy(folder):
    """A cache of the broker's jars and one more, with the policy."""
    subprocess.run([ROOT / "deploy/kafka/run", "--fetch"], check=True)
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    for jars in cache.glob("tailwatch/kafka-*"):
        (copy := folder / jars.relative_to(cache)).mkdir(parents=True)
        for jar in jars.glob("*.jar"):
            (copy / jar.name).symlink_to(jar)
    (folder / "Managed.java").write_text(POLICY)
    clients = max(folder.glob("tailwatch/*/kafka-clients-*.jar"))
    compiler = ["java", "-m", "jdk.compiler/com.sun.tools.javac.Main", "-cp", clients]
    subprocess.run([*compiler, "Managed.java"], cwd=folder, check=True)
    for jars in folder.glob("tailwatch/*"):
        with zipfile.ZipFile(jars / "managed.jar", "w") as jar:
            jar.write(folder / "Managed.class", "Managed.class")
    return folder


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    """The ports of its plain listener, and of the one that wants a token with the scope kafka."""
    folder, oauth, controller = tmp_path_factory.mktemp("managed"), free_port(), free_port()
    listeners = f"CLIENT://127.0.0.1:{{port}},OAUTH://127.0.0.1:{oauth}"
    properties = f"""
controller.quorum.voters=1@127.0.0.1:{controller}
listeners={listeners},CONTROLLER://127.0.0.1:{controller}
advertised.listeners={listeners}
listener.security.protocol.map=CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,OAUTH:SASL_PLAINTEXT
sasl.enabled.mechanisms=OAUTHBEARER
listener.name.oauth.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";
auto.create.topics.enable=false
create.topic.policy.class.name=Managed
"""
    broker = Broker(folder, properties)
    try:
        broker.start(XDG_CACHE_HOME=str(cache_with_policy(tmp_path_factory.mktemp("cache"))))
        yield broker.port, oauth
    finally:
        broker.stop()


def token(scope, seconds=3600):
    claims = {"sub": "desk", "scope": scope, "iat": time.time() - 60, "exp": time.time() + seconds}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts) + "."


class _Granting(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        good = login == f"desk:{SECRET}" and form["grant_type"] == ["client_credentials"]
        self.send_response(200 if good else 401)
        self.end_headers()
        if good:
            self.server.granted.append(granted := token(form["scope"][0]))
            grant = {"access_token": granted, "expires_in": self.server.life}
            self.wfile.write(json.dumps(grant).encode())

    def log_message(self, *args):
        pass


@pytest.fixture
def issuer():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Granting) as server:
        server.granted, server.life = [], 3600
        server.toml = (
            f'token_url = "http://127.0.0.1:{server.server_port}/token"\n'
            'username = "desk"\ntoken_scope = "kafka"\ntoken_extensions = { cluster = "one" }'
        )
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def desk_on(deployment, folder, settings=""):
    write_lines(folder / "ticks.jsonl", closes(MON, A=101))
    return write_desk(folder, {"A": 100.0}, {"A": 1}, top=deployment.toml + settings)


def test_a_desk_runs_with_tokens_on_the_settings_that_are_allowed(
    managed, issuer, tmp_path, monkeypatch
):
    monkeypatch.setenv("TAILWATCH_KAFKA_PASSWORD", SECRET)
    deployment = Deployment(managed[1])
    desk = desk_on(deployment, tmp_path, f'sasl = "OAUTHBEARER"\n{issuer.toml}')
    try:
        worker = deployment.start(desk).ready()
        issuer.life, before = 0, len(issuer.granted)
        done = tailwatch("feed", desk, tmp_path / "ticks.jsonl", "--close")
        worker.trusts(check=lambda status: status["day"] == TUE)
    finally:
        deployment.close()
    # A token serves many connections, but none after its life.
    assert before == 1 and len(issuer.granted) > 2
    assert "checkpoints has the cluster's own segment.bytes, segment.ms" in worker.log
    assert "positions has the cluster's own retention.ms" in worker.log
    assert not any(text in worker.log + done.stderr for text in (SECRET, *issuer.granted))


@pytest.mark.parametrize(
    ("variables", "code", "said"),
    [
        ({"TOKEN_FILE": "kafka"}, 0, "took 1 tick"),
        ({"TOKEN_FILE": "billing"}, 1, "the login"),
        ({"PASSWORD": "wrong"}, 1, "/token answers 401"),
        ({}, 2, "OAUTHBEARER needs kafka.token_url, TAILWATCH_KAFKA_TOKEN"),
    ],
)
def test_a_token_from_a_file_and_those_that_fail(
    managed, issuer, tmp_path, monkeypatch, variables, code, said
):
    for name, value in variables.items():
        (tmp_path / "token").write_text(token(value) + "\n")
        given = str(tmp_path / "token") if name == "TOKEN_FILE" else value
        monkeypatch.setenv(f"TAILWATCH_KAFKA_{name}", given)
    settings = 'sasl = "OAUTHBEARER"\n' + issuer.toml * ("PASSWORD" in variables)
    desk = desk_on(Deployment(managed[1]), tmp_path, settings)
    done = tailwatch("feed", desk, tmp_path / "ticks.jsonl", check=False)
    assert (done.returncode, said in done.stderr) == (code, True), done.stderr


def test_where_topics_cannot_be_created_the_error_says_which_to_have_made(managed, tmp_path):
    deployment = Deployment(managed[0])
    deployment.settings = replace(deployment.settings, prefix="locked")
    desk = desk_on(deployment, tmp_path)
    done = tailwatch("feed", desk, tmp_path / "ticks.jsonl", check=False)
    assert done.returncode == 2 and "Topics are made in the portal. Have these" in done.stderr
    assert "locked.checkpoints (partitions=12, cleanup.policy=compact)" in done.stderr

    async def make_as_listed():
        new = []
        for listed in done.stderr.strip().partition("created: ")[2].split("; "):
            name, _, details = listed.removesuffix(")").partition(" (")
            settings = dict(pair.split("=") for pair in details.split(", "))
            count = int(settings.pop("partitions"))
            # The policy knows the portal by this setting.
            new.append(NewTopic(name, count, 1, None, settings | {"flush.ms": "60000"}))
        async with administering(deployment.settings) as admin:
            await admin.create_topics(new)
            while not {topic.name for topic in new} <= set(await admin.list_topics()):
                await asyncio.sleep(0.1)

    asyncio.run(make_as_listed())
    assert "took 1 tick" in tailwatch("feed", desk, tmp_path / "ticks.jsonl").stderr
