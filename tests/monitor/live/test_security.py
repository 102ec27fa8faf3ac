"""TLS and SASL against a real broker."""

import shutil
import subprocess

import pytest

from tests.desks import MON, TUE, closes, write_desk, write_lines
from tests.kafka import Broker, Deployment, free_port
from tests.support import missing, tailwatch

PASSWORD = "correct-horse-battery"
MODULE = "org.apache.kafka.common.security"


def certificate(folder, name):
    """Self-signed, for 127.0.0.1."""
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        f"/CN={name}",
    ]
    command += [
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        f"{name}.key",
        "-out",
        f"{name}.crt",
    ]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / f"{name}.pem").write_text(
        "".join((folder / f"{name}.{kind}").read_text() for kind in ("key", "crt"))
    )


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """One of its listeners takes only SASL over TLS, and one only mutual TLS."""
    if not shutil.which("openssl"):
        missing("the TLS tests need openssl")
    folder = tmp_path_factory.mktemp("secured")
    for name in ("broker", "client", "stranger"):
        certificate(folder, name)
    ports = {"SASL": free_port(), "MUTUAL": free_port()}
    controller = free_port()
    listeners = ",".join(
        ["CLIENT://127.0.0.1:{port}", *(f"{n}://127.0.0.1:{p}" for n, p in ports.items())]
    )
    properties = f"""
controller.quorum.voters=1@127.0.0.1:{controller}
listeners={listeners},CONTROLLER://127.0.0.1:{controller}
advertised.listeners={listeners}
listener.security.protocol.map=CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_SSL,MUTUAL:SSL
ssl.keystore.type=PEM
ssl.keystore.location={folder}/broker.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/client.crt
listener.name.mutual.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl.plain.sasl.jaas.config={MODULE}.plain.PlainLoginModule \
required user_desk="{PASSWORD}";
listener.name.sasl.scram-sha-256.sasl.jaas.config={MODULE}.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.sasl.jaas.config={MODULE}.scram.ScramLoginModule required;
"""
    users = " ".join(
        f"--add-scram SCRAM-SHA-{bits}=[name=desk,password={PASSWORD}]" for bits in (256, 512)
    )
    broker = Broker(folder, properties)
    try:
        broker.start(KAFKA_FORMAT_OPTIONS=users)
        yield folder, ports
    finally:
        broker.stop()


def desk_on(deployment, tmp_path, settings):
    write_lines(tmp_path / "ticks.jsonl", closes(MON, A=101))
    return write_desk(tmp_path, {"A": 100.0}, {"A": 1}, top=deployment.toml + settings)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", None])
def test_a_desk_runs_over_tls_and_no_secret_is_logged(secured, tmp_path, monkeypatch, mechanism):
    folder, ports = secured
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    if mechanism == "PLAIN":
        monkeypatch.setenv("TAILWATCH_KAFKA_PASSWORD", PASSWORD)
    else:
        monkeypatch.setenv("TAILWATCH_KAFKA_PASSWORD_FILE", str(tmp_path / "password"))
    login = f'sasl = "{mechanism}"\nusername = "desk"'
    identity = f"cert_file = '{folder}/client.crt'\nkey_file = '{folder}/client.key'"
    deployment = Deployment(ports["SASL" if mechanism else "MUTUAL"])
    desk = desk_on(
        deployment, tmp_path, f"ca_file = '{folder}/broker.crt'\n{login if mechanism else identity}"
    )
    try:
        worker = deployment.start(desk).ready()
        done = tailwatch("feed", desk, tmp_path / "ticks.jsonl", "--close")
        worker.reaches(TUE)
        assert PASSWORD not in worker.log + done.stderr + worker.get("/metrics")[1]
    finally:
        deployment.close()


@pytest.mark.parametrize(
    ("trusted", "password", "code", "said"),
    [
        ("broker", "wrong-password", 1, "the login"),
        ("stranger", PASSWORD, 1, "the TLS settings"),
        (None, PASSWORD, 1, "can't connect"),
        ("broker", "", 2, "TAILWATCH_KAFKA_PASSWORD"),
        ("absent", PASSWORD, 2, "kafka.ca_file"),
    ],
)
def test_a_wrong_login_or_certificate_gets_nowhere(
    secured, tmp_path, monkeypatch, trusted, password, code, said
):
    folder, ports = secured
    monkeypatch.setenv("TAILWATCH_KAFKA_PASSWORD", password)
    tls = f"ca_file = '{folder}/{trusted}.crt'\n" if trusted else ""
    desk = desk_on(Deployment(ports["SASL"]), tmp_path, f'{tls}sasl = "PLAIN"\nusername = "desk"')
    done = tailwatch("feed", desk, tmp_path / "ticks.jsonl", check=False)
    assert done.returncode == code and said in done.stderr
    assert not password or password not in done.stderr
