"""How to reach Kafka, and what the topics are called."""

import os
import ssl
from pathlib import Path
from typing import Any

from msgspec import Struct

from streams.errors import SettingsError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


class KafkaSettings(Struct, frozen=True):
    """Holds no secret, so that it is safe to print. `session_timeout` is in seconds."""

    brokers: tuple[str, ...] = ("127.0.0.1:9092",)
    prefix: str = "tailwatch"
    ticks_topic: str | None = None
    partitions: int = 4
    book_partitions: int = 12
    replication: int | None = None
    session_timeout: float = 10.0
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl: str | None = None
    username: str | None = None

    def topic(self, name: str) -> str:
        if name == "ticks" and self.ticks_topic:
            return self.ticks_topic
        return f"{self.prefix}.{name}"

    def connection(self) -> dict[str, Any]:
        """The arguments that every aiokafka client takes."""
        options: dict[str, Any] = {
            "bootstrap_servers": list(self.brokers),
            "client_id": self.prefix,
            "request_timeout_ms": round(1000 * max(30, 3 * self.session_timeout)),
            "security_protocol": "SASL_" * bool(self.sasl) + ("SSL" if self.tls else "PLAINTEXT"),
        }
        if self.tls:
            options["ssl_context"] = self._tls_context()
        if self.sasl:
            username = secret("TAILWATCH_KAFKA_USERNAME") or self.username
            password = secret("TAILWATCH_KAFKA_PASSWORD")
            if not username:
                raise SettingsError("kafka.sasl needs kafka.username or TAILWATCH_KAFKA_USERNAME")
            if not password:
                raise SettingsError(
                    "kafka.sasl needs TAILWATCH_KAFKA_PASSWORD or TAILWATCH_KAFKA_PASSWORD_FILE"
                )
            options["sasl_mechanism"] = self.sasl
            options["sasl_plain_username"], options["sasl_plain_password"] = username, password
        return options

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise SettingsError(f"kafka.ca_file: {self.ca_file}: {error.strerror}") from None
        if self.cert_file:
            try:
                passphrase = secret("TAILWATCH_KAFKA_KEY_PASSWORD") or ""
                context.load_cert_chain(self.cert_file, self.key_file, passphrase)
            except OSError as error:
                raise SettingsError(
                    f"kafka.cert_file: {self.cert_file} or its key: {error.strerror}"
                ) from None
        return context


def secret(variable: str) -> str | None:
    """The variable's value, or else the contents of the file that VARIABLE_FILE names."""
    if value := os.environ.get(variable):
        return value
    if not (name := os.environ.get(f"{variable}_FILE")):
        return None
    try:
        value = Path(name).read_text(encoding="utf-8-sig", errors="replace").strip("\r\n")
    except OSError as error:
        raise SettingsError(f"{variable}_FILE: {name}: {error.strerror}") from None
    if not value:
        raise SettingsError(f"{variable}_FILE: {name} is empty")
    return value
