"""An MQTT broker, as both sides reach it: its address, TLS, password and connection."""

import selectors
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from party.settings import ClientCertificate, read_secret, trusting
from protocol.errors import CorrwireError, OptionError

if TYPE_CHECKING:
    from paho.mqtt.client import Client

PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEP_ALIVE_SECONDS = 60
_TICK_SECONDS = 0.1


class BrokerError(CorrwireError):
    """The broker cannot be reached, or has refused something."""


class OldBrokerError(BrokerError):
    """The broker does not speak this version of MQTT."""


class Broker:
    """The broker and the topic in a URL such as mqtts://USER@HOST:PORT/TOPIC."""

    def __init__(
        self, url: str, flag: str, authority: Path | None, client: ClientCertificate
    ) -> None:
        # In a topic, # and ? are ordinary characters.
        scheme, _, rest = url.partition("://")
        place, _, self.topic = rest.partition("/")
        host = None
        with suppress(ValueError, KeyError):
            parts = urlsplit(f"//{place}")
            usual = PORTS[scheme.lower()]
            self._port = parts.port or usual
            self._user = unquote(parts.username or "")
            if parts.password is None and parts.netloc == place:
                host = (parts.hostname or "").encode("idna").decode()
        if not (host and self.topic and self.topic.isprintable()):
            raise OptionError(
                f"{flag} must be a URL such as mqtt://USER@HOST:1883/TOPIC, with no password; "
                "that goes in CORRWIRE_MQTT_PASSWORD"
            )
        self._host = host
        self._password = read_secret("CORRWIRE_MQTT_PASSWORD")
        if self._password and not self._user:
            raise OptionError(f"an MQTT password needs a user, as in {flag} mqtt://USER@HOST/TOPIC")
        self._tls = trusting(authority) if scheme.lower() == "mqtts" else None
        if client.client_cert is not None:
            _load_certificate(self._tls, client.client_cert, client.client_key)
        self.name = f"the broker at {host}:{self._port}"
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise OptionError("MQTT needs paho-mqtt: pip install 'corrwire[mqtt]'") from None

    def client(self, **options: Any) -> "Client":
        """Return a client that is not yet connected. The options are paho's."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False, **options)
        if self._user:
            client.username_pw_set(self._user, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def connect(self, client: "Client", deadline: float) -> None:
        answers: list[Any] = []
        client.on_connect = lambda _client, _data, _flags, answer, _more: answers.append(answer)
        client.connect_timeout = max(deadline - time.monotonic(), _TICK_SECONDS)
        try:
            client.connect(self._host, self._port, _KEEP_ALIVE_SECONDS)
        except OSError as error:
            untrusted = isinstance(error, ssl.SSLCertVerificationError)
            remedy = "give --tls-ca" if untrusted else "check that it is running"
            raise BrokerError(f"cannot reach {self.name} ({error}); {remedy}") from None
        try:
            self.wait(client, lambda: answers, deadline)
        except BrokerError as error:
            # In TLS 1.3, a broker that wants a certificate closes the connection only now.
            hint = "; if it asks for a certificate, check --client-cert" if self._tls else ""
            raise BrokerError(f"{error}{hint}") from None
        if answers[0].is_failure:
            kind = OldBrokerError if answers[0] == "Unsupported protocol version" else BrokerError
            raise kind(
                f"{self.name} refused the connection ({answers[0]}); "
                "check the user in the URL, and CORRWIRE_MQTT_PASSWORD"
            )

    def wait(self, client: "Client", done: Callable[[], object], deadline: float) -> None:
        """Run the connection, and so its callbacks, until `done()`."""
        while not done():
            if not _tick(client) and not done():
                raise BrokerError(f"{self.name} has closed the connection")
            if time.monotonic() > deadline and not done():
                raise BrokerError(f"{self.name} did not answer in time")


def _load_certificate(tls: ssl.SSLContext | None, certificate: Path, key: Path | None) -> None:
    if tls is None:
        raise OptionError("--client-cert needs a broker whose URL starts with mqtts://")
    try:
        # An empty password makes an encrypted key an error, and not a prompt.
        tls.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise OptionError(
            f"cannot load --client-cert {certificate} and its key ({error}); "
            "give a PEM certificate, and its unencrypted key with --client-key"
        ) from None


def _tick(client: "Client") -> bool:
    """Read and write what is ready. False if the connection has ended.

    paho's own loop uses select(), which fails in a process with over 1,024 open files.
    """
    connection: Any = client.socket()
    if connection is None:
        return False
    # TLS may hold bytes that the socket no longer shows.
    if not (isinstance(connection, ssl.SSLSocket) and connection.pending()):
        with selectors.DefaultSelector() as selector:
            writing = selectors.EVENT_WRITE if client.want_write() else 0
            selector.register(connection, selectors.EVENT_READ | writing)
            selector.select(_TICK_SECONDS)
    return not (client.loop_read() or client.loop_write() or client.loop_misc())
