"""Alice and Bob as two real processes, one message between them, and the truth beside it."""

import secrets
import signal
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
from rich.table import Table

from corrwire.cli.terminal import console
from corrwire.processes import ServiceProcess
from protocol.errors import CorrwireError

_ROWS = 1_000_000
_RHO = 0.6
_ALICE = f"synthetic:gaussian,seed=1,rows={_ROWS}"
_BOB = f"{_ALICE},rho={_RHO}"


def run_demo() -> None:
    """Start both services, have Alice send one message, and print Bob's result."""
    # SIGTERM then raises as Ctrl-C does, so the services are stopped in either case.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    send, read = secrets.token_hex(16), secrets.token_hex(16)
    tokens = {"CORRWIRE_SEND_TOKEN": send, "CORRWIRE_READ_TOKEN": read}
    notes = console(stderr=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="corrwire-demo-")))

        def start(name: str, *arguments: str) -> ServiceProcess:
            command = [name, *arguments, "--port", 0, "--state", folder / name]
            service = stack.enter_context(ServiceProcess(command, folder / f"{name}.log", tokens))
            notes.print(f"{name.title()} listens at {service.url} (process {service.process.pid})")
            return service

        bob = start("bob", _BOB)
        alice = start("alice", _ALICE, "--bob", bob.url, "--target", "sample", "--timeout", "100")
        sent = _call("POST", f"{alice.url}/v1/transmissions", send)
        if sent["status"] != "delivered":
            raise CorrwireError(f"the demo's message was not delivered: {sent['error']}")
        result = _call("GET", f"{bob.url}/v1/estimates/{sent['estimate_id']}", read)
    notes.print("Both have stopped.\n")
    _show(result)


def _call(method: str, url: str, token: str) -> Any:
    """Make a request with no body, and return the reply's JSON."""
    headers = {"Authorization": f"Bearer {token}"}
    try:
        reply = httpx.request(method, url, headers=headers, timeout=120, trust_env=False)
    except httpx.HTTPError as error:
        raise CorrwireError(f"the demo cannot reach {url}: {error}") from None
    if reply.is_error:
        raise CorrwireError(f"{url} answered {reply.status_code}: {reply.text}")
    return reply.json()


def _show(result: dict[str, Any]) -> None:
    """Print the estimate beside the truth, and the message's size beside the data's."""
    r, error, low, high = (
        result[name][0][0] for name in ("correlation", "standard_error", "low", "high")
    )
    sent, raw = result["bits"]["total"] // 8, 8 * _ROWS
    table = Table.grid(padding=(0, 3))
    table.add_row("Bob's estimate", f"{r:.4f} (standard error {error:.4f})")
    table.add_row("95% interval", f"{low:.4f} to {high:.4f}")
    table.add_row("True correlation", f"{_RHO:.4f}, which Alice was never told")
    table.add_row("Alice sent", f"{sent:,} bytes")
    table.add_row("Her raw data", f"{raw:,} bytes in {_ROWS:,} rows, {raw // sent:,} times as much")
    console().print(table)
