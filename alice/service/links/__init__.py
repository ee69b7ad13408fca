"""Alice's links to Bob: HTTP, an MQTT broker, or the user's own program."""

from alice.service.links.base import Link
from alice.service.links.command import CommandLink
from alice.service.links.http import HttpLink
from alice.service.links.mqtt import MqttLink
from alice.service.settings import LinkSettings
from party.service.broker import PORTS
from protocol.errors import OptionError


def open_link(settings: LinkSettings, send_token: str | None) -> Link:
    """Return the link that the settings name."""
    if settings.bob.partition("://")[0].lower() in PORTS and settings.send_command is None:
        return MqttLink(settings)
    if settings.client_cert is not None:
        raise OptionError("--client-cert is for a broker, as in --bob mqtts://HOST/TOPIC")
    if settings.send_command is not None:
        if settings.bob:
            raise OptionError("give --bob or --send-command, not both")
        return CommandLink(settings)
    if not settings.bob:
        raise OptionError("say where Bob is, as in --bob http://127.0.0.1:8000")
    return HttpLink(settings, send_token)
