import json
import os
import re
import ssl
import subprocess
import sys

import numpy as np
import pytest
import trustme
from typer.testing import CliRunner

from alice.service.links.base import DeliveryError
from corrwire.cli import app
from protocol.errors import CorrwireError, OptionError
from protocol.message import decode
from tests.services.rig import bearer, client_of, pair, write_csv


def send(source, url, *flags):
    arguments = ["send", source, "--bob", url, "--bytes", 51, "--effort", "low", *flags]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.long
def test_the_demo_shows_the_estimate_beside_the_truth_and_stops_its_services(tmp_path):
    variables = {"CORRWIRE_PORT": "1", "CORRWIRE_WINDOW": "x", "CORRWIRE_READ_TOKEN_FILE": "none"}
    command = [sys.executable, "-m", "corrwire", "demo"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    estimate, error = map(float, re.search(r"(\S+) \(standard error (\S+)\)", run.stdout).groups())
    assert abs(estimate - 0.6) < 4 * error < 0.08
    assert "0.6000" in run.stdout and "340 bytes" in run.stdout and "8,000,000" in run.stdout
    processes = re.findall(r"process (\d+)", run.stderr)
    assert len(processes) == 2 and list(tmp_path.iterdir()) == []
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(int(process), 0)


@pytest.mark.long
def test_tls_tokens_from_files_structured_logs_and_a_clean_stop(site, monkeypatch):
    authority, folder = trustme.CA(), site.folder
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    (folder / "send").write_text("s3cret-send\n")
    variables = {
        "CORRWIRE_SEND_TOKEN_FILE": str(folder / "send"),
        "CORRWIRE_READ_TOKEN": "s3cret-read",
        "CORRWIRE_TLS_KEY": str(folder / "key.pem"),
        "CORRWIRE_LOG_LEVEL": "debug",
    }
    bob = site.process("bob", site.bob_file, "--tls-cert", folder / "cert.pem", variables=variables)
    monkeypatch.setenv("CORRWIRE_SEND_TOKEN", "s3cret-send")
    with pytest.raises(DeliveryError, match="--tls-ca"):
        send(site.alice_file, bob.url, "--timeout", 0.3)
    receipt = json.loads(
        send(site.alice_file, bob.url, "--tls-ca", folder / "ca.pem", "--json").stdout
    )
    assert "correlation" not in receipt
    client = client_of(bob.url, verify=ssl.create_default_context(cafile=folder / "ca.pem"))
    assert client.get(f"/v1/estimates/{receipt['id']}", headers=bearer("s3cret-read")).is_success
    client.get("/s3cret-read?token=s3cret-read", headers=bearer("s3cret-wrong"))
    client.get("/v1/estimates/s3cret-read", headers=bearer("s3cret-wrong"))
    client.close()
    assert bob.stop() == 0
    assert "s3cret" not in bob.log.read_text()
    events = [json.loads(line) for line in bob.log.read_text().splitlines()]
    assert events[-1]["event"] == "stopped"
    assert any(event.get("id") == receipt["id"] and event["status"] == 201 for event in events)


@pytest.mark.parametrize(
    "flags, remedy",
    [
        (["--host", "0.0.0.0"], "--allow-open"),
        ([], "--port"),
        (["--tls-cert", __file__], "--tls-key"),
        (["--retention", "soon"], "--retention"),
    ],
)
def test_a_mistake_stops_the_start_with_its_remedy(site, monkeypatch, flags, remedy):
    """The port is taken, so that even a broken guard would expose nothing."""
    monkeypatch.setattr("party.service.server.start_logging", lambda *_: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    arguments = ["bob", str(site.bob_file), "--port", str(site.proxy().server_address[1]), *flags]
    with pytest.raises(OptionError, match=remedy):
        CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("mistake", [{"source": "absent.csv"}, {"columns": "absent"}])
def test_a_bad_source_stops_either_service(site, mistake):
    with pytest.raises(CorrwireError, match="absent"):
        site.bob(**mistake)
    with pytest.raises(CorrwireError, match="absent"):
        site.alice(site.proxy().url, **mistake)


def test_send_shows_the_result_and_retries_a_lost_reply(site, x, y):
    proxy = site.proxy(site.bob().base_url)
    proxy.script("drop reply")
    result = json.loads(send(site.alice_file, proxy.url, "--json").stdout)
    assert abs(result["correlation"][0][0] - np.corrcoef(x, y)[0, 1]) < 0.15
    assert result["traffic"]["message_bytes"] == result["traffic"]["retransmitted_bytes"] == 51
    assert f"{result['correlation'][0][0]:.2f}"[:3] in send(site.alice_file, proxy.url).stdout


class TestUntilError:
    @pytest.fixture
    def proxy(self, site, tokens):
        x, y = pair(5000, r=0.95)
        write_csv(site.alice_file, "x", x)
        return site.proxy(site.bob(write_csv(site.bob_file, "y", y)).base_url)

    def test_it_sharpens_and_counts_every_body(self, site, proxy):
        reply = json.loads(
            send(site.alice_file, proxy.url, "--until-error", 0.004, "--json").stdout
        )
        error, traffic = reply["standard_error"][0][0], reply["traffic"]
        assert reply["reached"] and 0.003 < error <= 0.004
        assert abs(reply["correlation"][0][0] - np.corrcoef(*pair(5000, r=0.95))[0, 1]) < 4 * error
        messages = [s.body for s in proxy.seen if s.head.startswith(b"POST /v1/estimates")]
        assert len({decode(m).header.seed for m in messages}) == reply["messages"] == len(messages)
        assert traffic["message_bytes"] == sum(map(len, messages)) == reply["bits"]["total"] / 8
        sent = traffic["message_bytes"] + traffic["request_bytes"]
        assert sent == sum(len(seen.body) for seen in proxy.seen)
        assert traffic["reply_bytes"] == sum(len(seen.reply_body) for seen in proxy.seen)
        # Bob's replies set `expect`, so later messages are worth more than the first.
        first = json.loads(proxy.seen[1].reply_body)["standard_error"][0][0]
        assert error**2 < 0.8 * first**2 / len(messages)

    def test_it_stops_at_the_cap(self, site, proxy):
        run = send(site.alice_file, proxy.url, "--until-error", 1e-4, "--max-bytes", 160, "--json")
        reply = json.loads(run.stdout)
        assert (reply["reached"], reply["messages"]) == (False, 3)
        assert "--max-bytes" in run.stderr

    def test_it_needs_to_read_and_needs_the_sample_target(self, site, proxy, monkeypatch):
        with pytest.raises(OptionError, match="--target sample"):
            send("synthetic:gaussian,seed=1", proxy.url, "--until-error", 0.01)
        assert proxy.seen == []
        monkeypatch.delenv("CORRWIRE_READ_TOKEN")
        with pytest.raises(OptionError, match="CORRWIRE_READ_TOKEN"):
            send(site.alice_file, proxy.url, "--until-error", 0.01)
