import json
import os
import shlex
import sys

import pytest
from typer.testing import CliRunner

import corrwire
from corrwire.cli import app
from protocol.errors import OptionError
from tests.services.rig import cause, eventually, failing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs here are sh scripts")


def program(site, script, *arguments):
    """A command whose script runs in the test's folder."""
    return shlex.join(
        ["sh", "-c", f"cd {shlex.quote(str(site.folder))}; {script}", "-", *arguments]
    )


def listed(alice):
    return alice.get("/v1/transmissions").json()["items"][::-1]


def test_each_window_is_handed_over_in_order_and_a_failure_is_retried(site):
    script = "test -e sky || { echo no signal >&2; exit 3; }; cat >frame$(ls frame* | wc -l)"
    alice = site.alice("", send_command=program(site, script), window="200")
    error = eventually(lambda: listed(alice) and listed(alice)[0]["error"])
    assert error == "sh ended with status 3: no signal" and failing(alice) == ["delivery"]
    (site.folder / "sky").touch()
    eventually(lambda: [item["status"] for item in listed(alice)] == ["delivered"] * 3)
    frames = [path.read_bytes() for path in sorted(site.folder.glob("frame*"))]
    assert [corrwire.inspect(frame)["window"]["index"] for frame in frames] == [0, 1, 2]
    first = listed(alice)[0]
    assert first["estimate_id"] is None and first["retransmitted_bytes"] >= len(frames[0])


@pytest.mark.long
def test_a_program_that_hangs_is_ended_with_its_children(site):
    script = "mkdir once || exit 0; mkfifo port; exec 3<>port; sleep 100 & wait"
    alice = site.alice("", send_command=program(site, script), timeout=1)
    assert "did not end within 1 s" in alice.post("/v1/transmissions").json()["error"]

    def released():
        try:
            os.close(os.open(site.folder / "port", os.O_WRONLY | os.O_NONBLOCK))
        except OSError:
            return True

    eventually(lambda: released() and listed(alice)[0]["status"] == "delivered")


def test_there_is_no_shell_and_no_request_can_set_it(site):
    command = program(site, 'printf "%s|" "$@" "$CORRWIRE_NAME" >said') + " $HOME '*' ; #x >y"
    alice = site.alice("", send_command=command, name="north")
    assert cause(alice.post("/v1/transmissions", json={"send_command": "true"}))[0] == 422
    assert alice.post("/v1/transmissions").json()["status"] == "delivered"
    assert (site.folder / "said").read_text() == "$HOME|*|;|#x|>y|north|"


def test_send_hands_over_one_message(site):
    def send(*flags):
        arguments = ["send", str(site.alice_file), "--bytes", "51", "--effort", "low", *flags]
        command = ["--send-command", program(site, "cat >frame")]
        return CliRunner().invoke(app, arguments + command, catch_exceptions=False).stdout

    assert "Handed over" in send()
    assert json.loads(send("--json"))["traffic"]["message_bytes"] == len(
        (site.folder / "frame").read_bytes()
    )
    with pytest.raises(OptionError, match="needs Bob's replies"):
        send("--until-error", "0.01")


@pytest.mark.parametrize(
    "url, command, complaint",
    [
        ("", "no-such-modem --now", "no-such-modem is not a program"),
        ("", "cat 'open", "close its quotes"),
        ("", " ", "must name a program"),
        ("http://127.0.0.1:1", "cat", "not both"),
    ],
)
def test_a_mistake_stops_the_start(site, url, command, complaint):
    with pytest.raises(OptionError, match=complaint):
        site.alice(url, send_command=command)
