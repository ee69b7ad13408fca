"""The MQTT link: a message is delivered once the broker has acknowledged it at QoS 1."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from alice.service.links.base import BeforeBody, DeliveryError, Link, Reply
from alice.service.settings import LinkSettings
from party.service.broker import Broker, BrokerError, OldBrokerError
from party.service.labels import checked_name
from protocol.errors import OptionError

if TYPE_CHECKING:
    from paho.mqtt.client import Client

# The numbers that MQTT 5 and 3.1.1 have on the wire.
_NEW, _OLD = 5, 4
_REMEDIES = {
    "No matching subscribers": "start Bob with --mqtt and a filter that matches it",
    "Not authorized": "let this user publish there",
}


class MqttLink(Link):
    """Connects for each message, so that a metered link carries nothing in between."""

    def __init__(self, settings: LinkSettings) -> None:
        self._broker = Broker(settings.bob, "--bob", settings.tls_ca, settings)
        self._timeout = settings.timeout
        topic = self._broker.topic
        # Only MQTT 5 says when a message reached nobody. Before it, the broker just acknowledges.
        self._version = _NEW
        if "+" in topic or "#" in topic:
            raise OptionError("--bob must name one topic, with no + or # in it")
        levels = topic.split("/")
        checked_name(levels[-1])
        if settings.name not in (None, *levels):
            raise OptionError(
                f"over MQTT a level of the topic is her name, so end --bob in /{settings.name}"
            )
        if settings.proxy:
            raise OptionError("--proxy is for HTTP, and cannot carry MQTT")

    async def submit(
        self, message: bytes, columns: Sequence[str], before_body: BeforeBody, *, receipt_only: bool
    ) -> Reply:
        deadline = time.monotonic() + self._timeout
        try:
            client = await asyncio.to_thread(self._connect, deadline)
            await before_body()
            await asyncio.to_thread(self._publish, client, message, deadline)
        except BrokerError as error:
            raise DeliveryError(str(error)) from None
        return {}

    def _connect(self, deadline: float) -> "Client":
        version = self._version
        client = self._broker.client(protocol=version)
        try:
            self._broker.connect(client, deadline)
        except OldBrokerError:
            if version == _OLD:
                raise
            self._version = _OLD
            return self._connect(deadline)
        return client

    def _publish(self, client: "Client", message: bytes, deadline: float) -> None:
        broker = self._broker
        answers: list[Any] = []
        client.on_publish = lambda _client, _data, _id, answer, _more: answers.append(answer)
        try:
            client.publish(broker.topic, message, qos=1)
            broker.wait(client, lambda: answers, deadline)
        finally:
            with suppress(OSError):
                client.disconnect()
        if answers[0].value:
            remedy = _REMEDIES.get(str(answers[0]), "see its log")
            raise BrokerError(
                f"{broker.name} did not pass on {broker.topic} ({answers[0]}); {remedy}"
            )
