"""The command that sends to a running Bob."""

import tempfile
from contextlib import aclosing
from pathlib import Path
from typing import Any

from alice.service.settings import LinkSettings, SharpeningSettings
from corrwire.cli.flags import AsJson, SourceName, with_flags
from corrwire.cli.terminal import console, print_json, progress_bar, warn
from party.progress import Progress
from party.settings import read_token
from party.source_options import SourceOptions
from party.workers import Workers
from protocol.options import EncodeOptions


@with_flags()
def send(
    source: SourceName,
    route: LinkSettings,
    sharpening: SharpeningSettings,
    options: EncodeOptions,
    reading: SourceOptions,
    workers: Workers,
    as_json: AsJson = False,
) -> None:
    """Encode SOURCE, send the message to Bob, and show his answer if the link brings one.

    Tokens come from CORRWIRE_SEND_TOKEN and, to see the result, CORRWIRE_READ_TOKEN.
    """
    import asyncio

    from alice.encoding import Encoded, encode
    from alice.service.exchange import Exchange, sharpen
    from alice.service.links import open_link
    from party.sources import open_source
    from party.sources.cache import CachedSource

    link = open_link(route, read_token("SEND"))
    exchange = Exchange(link, read_token("READ"), route.timeout)
    goal = sharpening.until_error

    async def converse(scratch: Path, progress: Progress) -> dict[str, Any]:
        """Send one message, or as many as --until-error needs, and return Bob's reply."""
        # Several messages must be about the very same rows, even from a pipe.
        rows = (
            open_source(source, reading, "alice")
            if goal is None
            else CachedSource(source, reading, scratch, "alice").current()
        )

        def encoded(chosen: EncodeOptions) -> Encoded:
            return encode(rows, chosen, workers=workers, progress=progress)

        first = encoded(options)
        warn(first.warnings)
        async with aclosing(link):
            if goal is None:
                return {"bits": first.bits} | await exchange.send(first)
            cap = sharpening.max_bytes
            result, reached = await sharpen(exchange, first, encoded, options, goal, cap, progress)
        if not reached:
            warn([f"stopped at the cap (--max-bytes {cap}) with a standard error over {goal:g}"])
        return result | {"reached": reached}

    with tempfile.TemporaryDirectory(prefix="corrwire-") as folder, progress_bar() as bar:
        reply = asyncio.run(converse(Path(folder), bar))
    _show(reply | {"traffic": exchange.traffic()}, as_json)


def _show(reply: dict[str, Any], as_json: bool) -> None:
    """Print Bob's result or his receipt, and then the bytes that went each way."""
    from corrwire.cli.tables import show_ledger, show_result

    warn(reply.get("warnings", ()))
    if as_json:
        print_json(reply)
        return
    if "correlation" in reply:
        show_result(reply)
    else:
        if "id" in reply:
            text = f"Bob stored it as {reply['id']}. To see results, set CORRWIRE_READ_TOKEN."
        else:
            text = "Handed over. This link brings no reply, so look for the result on Bob's page."
        console().print(text)
        show_ledger(reply["bits"])
    console().print(
        "Sent {message_bytes:,} bytes in {messages} message(s), {retransmitted_bytes:,} again, and "
        "{request_bytes:,} to ask for pooling. Replies: {reply_bytes:,} bytes.".format(
            **reply["traffic"]
        ),
        soft_wrap=True,
    )
