"""The commands that run services."""

from functools import partial
from typing import Annotated

import typer

from alice.service.settings import AliceSettings, LinkSettings
from bob.service.settings import BobSettings
from corrwire.cli.flags import SOURCE_HELP, with_flags
from party.settings import ServiceSettings
from party.source_options import SourceOptions
from party.workers import Workers
from protocol.options import EncodeOptions

_BOB_PORT = 8000
_ALICE_PORT = 8001

ServedSource = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help=SOURCE_HELP, envvar="CORRWIRE_SOURCE"),
]


def demo() -> None:
    """Start both services, send one message, and show the estimate beside the truth."""
    from corrwire.demo import run_demo

    run_demo()


@with_flags(environment=True)
def bob(
    source: ServedSource,
    own: BobSettings,
    service: ServiceSettings,
    reading: SourceOptions,
    workers: Workers,
) -> None:
    """Run Bob: answer messages about SOURCE, keep the results, and serve a page of them.

    Any --some-option may be given as CORRWIRE_SOME_OPTION.
    Tokens come from CORRWIRE_SEND_TOKEN and CORRWIRE_READ_TOKEN.
    """
    from bob.service.app import create_app
    from party.service.server import serve

    serve("bob", _BOB_PORT, service, partial(create_app, source, reading, own, service, workers))


@with_flags(environment=True)
def alice(
    source: ServedSource,
    route: LinkSettings,
    own: AliceSettings,
    options: EncodeOptions,
    service: ServiceSettings,
    reading: SourceOptions,
    workers: Workers,
) -> None:
    """Run Alice: encode SOURCE on request or by windows, and deliver across outages.

    Any --some-option may be given as CORRWIRE_SOME_OPTION.
    Her own API takes CORRWIRE_ALICE_TOKEN, or else the CORRWIRE_SEND_TOKEN that she shows to Bob.
    """
    from alice.service.app import create_app
    from party.service.server import serve

    create = partial(create_app, source, reading, options, own, route, service, workers)
    serve("alice", _ALICE_PORT, service, create)
