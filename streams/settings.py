"""How to reach Kafka, and what the topics are called."""

import re
import ssl
from typing import Annotated, Any

from msgspec import Struct

from streams.errors import SettingsError
from streams.logins import secret
from tailwatch_text import forms
from tailwatch_text.keys import Key, Named

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
GENERATION = 2
"""Workers of one generation can share a desk. It is in their clients' and protocols' names."""

topic_name = forms.text.where(
    lambda name: bool(re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}", name)),
    "up to 200 letters, digits, dots, dashes and underscores",
)


@forms.form("array", "string", items={"type": "string"})
def addresses(value: Any) -> tuple[str, ...]:
    items = forms.listed(forms.text)(value)
    brokers = [part.strip() for item in items for part in item.split(",")]
    found = [re.fullmatch(r"(\[[\w:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?", broker) for broker in brokers]
    if not found or not all(match and 0 < int(match[2] or 1) < 65_536 for match in found):
        raise ValueError('a list of addresses, such as ["127.0.0.1:9092"]')
    return tuple(brokers)


LONGEST_GATHER_SECONDS = 0.6

_COUNT = forms.whole(1, 1024)
_GATHER = forms.duration.where(lambda seconds: seconds <= LONGEST_GATHER_SECONDS, 'at most "600ms"')


class KafkaSettings(Struct, frozen=True):
    """Holds no secret, so that it is safe to print. Durations are in seconds.

    `other_inputs` are the short names of other systems' topics, each a kind, a colon and a topic.
    """

    brokers: Annotated[tuple[str, ...], Key("Kafka's addresses", addresses)] = ("127.0.0.1:9092",)
    prefix: Annotated[str, Key("of topics and consumer groups", topic_name)] = "tailwatch"
    ticks_topic: str | None = None
    partitions: Annotated[int, Key("of new topics of ticks and events", _COUNT)] = 4
    book_partitions: Annotated[int, Key("the most workers that can share books", _COUNT)] = 12
    replication: Annotated[int | None, Key("of new topics", forms.whole(1, 10))] = None
    session_timeout: Annotated[float, Key("until a dead worker is noticed", forms.duration)] = 10.0
    tls: Annotated[bool, Key("whether connections are encrypted")] = False
    ca_file: Annotated[str | None, Key("the authority that vouches for the brokers")] = None
    cert_file: Annotated[str | None, Key("the client's certificate")] = None
    key_file: Annotated[str | None, Key("the key of the client's certificate")] = None
    sasl: Annotated[str | None, Key("how to log in", forms.one_of(*SASL_MECHANISMS))] = None
    username: Annotated[str | None, Key("its password comes from the environment")] = None
    token_url: Annotated[str | None, Key("OAuth's token endpoint", forms.url)] = None
    token_scope: Annotated[str | None, Key("the scope to ask a token for")] = None
    token_extensions: Annotated[
        tuple[tuple[str, str], ...], Key("SASL extensions to send with it", Named(forms.text))
    ] = ()
    schema_registry: Annotated[str | None, Key("for Avro and Protobuf", forms.url)] = None
    other_inputs: tuple[str, ...] = ()
    gather: Annotated[float, Key("the least wait between polls of a busy feed", _GATHER)] = 0.008

    def topic(self, name: str) -> str:
        if name == "ticks" and self.ticks_topic:
            return self.ticks_topic
        return name.partition(":")[2] or f"{self.prefix}.{name}"

    def connection(self) -> dict[str, Any]:
        """The arguments that every aiokafka client takes."""
        options: dict[str, Any] = {
            "bootstrap_servers": list(self.brokers),
            "client_id": f"{self.prefix}.{GENERATION}",
            "request_timeout_ms": round(1000 * max(30, 3 * self.session_timeout)),
            "security_protocol": "SASL_" * bool(self.sasl) + ("SSL" if self.tls else "PLAINTEXT"),
        }
        if self.tls:
            options["ssl_context"] = self._tls_context()
        if self.sasl:
            options["sasl_mechanism"] = self.sasl
        if self.sasl == "OAUTHBEARER":
            from streams.oauth import tokens_for  # It is slow to import, and seldom needed.

            options["sasl_oauth_token_provider"] = tokens_for(self)
        elif self.sasl:
            options["sasl_plain_username"], options["sasl_plain_password"] = self.login()
        return options

    def login(self) -> tuple[str, str]:
        """The username and the password; for a token endpoint, the client's id and secret."""
        username = secret("TAILWATCH_KAFKA_USERNAME") or self.username
        password = secret("TAILWATCH_KAFKA_PASSWORD")
        if not username:
            raise SettingsError("kafka.sasl needs kafka.username or TAILWATCH_KAFKA_USERNAME")
        if not password:
            raise SettingsError(
                "kafka.sasl needs TAILWATCH_KAFKA_PASSWORD or TAILWATCH_KAFKA_PASSWORD_FILE"
            )
        return username, password

    def web_tls(self) -> ssl.SSLContext:
        """For the registry and the token endpoint, which a public authority may vouch for."""
        context = self._tls_context()
        context.load_default_certs()
        return context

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
