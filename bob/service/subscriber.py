"""Bob's subscription at an MQTT broker.

The session outlives him, so the broker keeps what is published while he is down. He acknowledges
a message only once it is stored, and the broker sends again whatever he has not acknowledged.
"""

import logging
import math
import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from bob.service.store import Store
from bob.service.uplinks import Uplinks
from party.service.broker import Broker, BrokerError
from party.service.logs import log
from party.state import StorageError
from protocol.errors import CorrwireError, OptionError

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage

_CONNECT_SECONDS = 5.0
_STEP_SECONDS = 0.3


def check_filter(topic: str) -> None:
    if not re.fullmatch(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)", topic):
        raise OptionError("in --mqtt, + must be a whole level of the topic, and # the last one")


class Subscriber:
    """Takes messages from the broker in steps. After a failure, the next step connects again."""

    def __init__(self, broker: Broker, uplinks: Uplinks, store: Store, *, lasting: bool) -> None:
        """A temporary state folder is not `lasting`, and must leave no session behind."""
        self._broker = broker
        self._uplinks = uplinks
        self._store = store
        self._lasting = lasting
        self._client: Client | None = None

    def step(self) -> bool:
        try:
            if self._client is None:
                self._subscribe()
            else:
                end = time.monotonic() + _STEP_SECONDS
                self._broker.wait(self._client, lambda: time.monotonic() > end, math.inf)
        except Exception:
            # Only a new connection brings back a message that could not be stored.
            if self._client and (connection := self._client.socket()):
                with suppress(OSError):
                    connection.close()
            self._client = None
            raise
        return True

    def _subscribe(self) -> None:
        broker = self._broker
        id, earlier = self._store.subscription()
        self._client = client = broker.client(
            client_id=id, clean_session=not self._lasting, manual_ack=True
        )
        granted: list[Any] = []
        client.on_message = self._on_message
        client.on_subscribe = lambda _client, _data, _id, answers, _more: granted.extend(answers)
        broker.connect(client, time.monotonic() + _CONNECT_SECONDS)
        if earlier and earlier != broker.topic:
            client.unsubscribe(earlier)
        client.subscribe(broker.topic, qos=1)
        # The answer may stand behind many queued messages. The keep-alive notices a dead broker.
        broker.wait(client, lambda: granted, math.inf)
        if granted[0].is_failure:
            raise BrokerError(f"{broker.name} does not let Bob subscribe to {broker.topic}")
        if earlier != broker.topic:
            self._store.subscribed(broker.topic)
        log("subscribed", topic=broker.topic, qos=granted[0].value)

    def _on_message(self, client: "Client", data: object, message: "MQTTMessage") -> None:
        # Bad messages are acknowledged too, or the broker would stop sending the good ones.
        try:
            self._uplinks.from_broker(message.topic, self._broker.topic, bytes(message.payload))
        except StorageError:
            raise
        except CorrwireError as error:
            log("refused", logging.WARNING, topic=message.topic[:200], detail=str(error))
        client.ack(message.mid, message.qos)
