"""Runs a service under uvicorn until it is told to stop."""

import asyncio
import ipaddress
import logging
import os
import signal
import socket
import ssl
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn, TypeAlias

import uvicorn
from fastapi import FastAPI

from party.service.access import Access
from party.service.connections import KEEP_ALIVE_SECONDS, Listener
from party.service.logs import log, start_logging
from party.settings import ServiceSettings
from protocol.errors import OptionError

# Under Docker's ten seconds between SIGTERM and SIGKILL.
GRACE_SECONDS = 5

# Makes the app from the state folder. It shows its Access to the callback before it opens any
# state, so that a taken port or a missing token stops the start with nothing changed.
Create: TypeAlias = Callable[[Path, Callable[[Access], None]], FastAPI]


def serve(name: str, default_port: int, settings: ServiceSettings, create: Create) -> NoReturn:
    """Serve the app that `create` makes from the state folder, then end the process."""
    start_logging(name, settings.log_level)
    # uvicorn drains its requests, and then passes the signal on to this handler.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        _check_certificate(settings)
        state = settings.state or stack.enter_context(
            tempfile.TemporaryDirectory(prefix=f"corrwire-{name}-", ignore_cleanup_errors=True)
        )
        port = default_port if settings.port is None else settings.port
        listeners: list[Listener] = []

        def listen(access: Access) -> None:
            listeners.append(stack.enter_context(_listen(settings, port, access)))

        app = create(Path(state).expanduser(), listen)
        listener = listeners[0]
        app.state.service.tasks["connections"] = listener.sweep
        address, port = listener.getsockname()[:2]
        config = uvicorn.Config(
            listener.watching(app),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=GRACE_SECONDS,
            ssl_certfile=settings.tls_cert and str(settings.tls_cert),
            ssl_keyfile=settings.tls_key and str(settings.tls_key),
        )
        if settings.state is None:
            log("temporary state", logging.WARNING, detail="give --state DIR to survive a restart")
        host = f"[{address}]" if ":" in address else address
        log("listening", url=f"{'https' if settings.tls_cert else 'http'}://{host}:{port}")
        _run(config, listener)
    log("stopped")
    sys.stderr.flush()
    # All that was acknowledged is on the disk. A thread deep in a long job or a silent pipe
    # cannot be interrupted, and an ordinary exit would wait for it.
    os._exit(0)


def _run(config: uvicorn.Config, listener: socket.socket) -> None:
    """Run the server. Unlike `asyncio.run`, this does not wait at the end for any threads."""
    # Windows' default loop would not call the listener's own `accept`.
    asyncio.SelectorEventLoop().run_until_complete(uvicorn.Server(config).serve([listener]))


def _listen(settings: ServiceSettings, port: int, access: Access) -> Listener:
    host = settings.host
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found, key=lambda entry: entry[0])
        _check_exposure(access, str(address[0]), settings)
        # asyncio turns off Nagle's delay only on a socket that names its protocol.
        listener = Listener(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        listener.bind(address)
        listener.listen()
    except (OSError, UnicodeError) as error:
        raise OptionError(
            f"cannot listen on {host} port {port} ({error}); choose another --host or --port"
        ) from None
    return listener


def _check_exposure(access: Access, address: str, settings: ServiceSettings) -> None:
    if access.open and not (ipaddress.ip_address(address).is_loopback or settings.allow_open):
        raise OptionError(
            f"--host {settings.host} lets other machines in, and no token is set; set "
            "CORRWIRE_SEND_TOKEN and CORRWIRE_READ_TOKEN, or pass --allow-open to let anyone in"
        )
    for role in access.closed_roles:
        detail = f"nobody may {role} until CORRWIRE_{role.upper()}_TOKEN is set"
        log("missing token", logging.WARNING, detail=detail)


def _check_certificate(settings: ServiceSettings) -> None:
    if settings.tls_cert is None:
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise OptionError(
            f"cannot load --tls-cert {settings.tls_cert} and its key ({error}); "
            "give a PEM certificate, and its unencrypted key with --tls-key"
        ) from None
