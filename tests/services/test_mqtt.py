"""Both services against a real Mosquitto on loopback."""

import json
import re
import socketserver
import subprocess
import threading
from pathlib import Path

import pytest
import trustme

import bob.service.store
from benchmarks.mosquitto import PROGRAM, Mosquitto
from party.state import StorageError
from protocol.errors import OptionError
from protocol.wire.rows import Window
from tests.services.events import chirpstack, things_stack
from tests.services.rig import (
    answered,
    eventually,
    failing,
    message_for,
    metric,
    results,
    senders,
    write_csv,
)
from tests.stations import PROFILE, days_ago, frame_of, weather, write_days

publishing = pytest.importorskip("paho.mqtt.publish")


@pytest.fixture
def start(site):
    if PROGRAM is None:
        pytest.skip("Mosquitto is not installed")
    return lambda *settings: site.stack.enter_context(Mosquitto(site.folder, *settings))


def subscribed(site, broker, topic="corrwire/+", **options):
    return site.bob(mqtt=f"{broker.url}/{topic}", state=site.folder / "bob", **options)


def publish(broker, *messages):
    sent = [(topic, json.dumps(p) if isinstance(p, dict) else p, 1) for topic, p in messages]
    publishing.multiple(sent, "127.0.0.1", broker.port)


def transmit(alice, **options):
    return alice.post("/v1/transmissions", json=options).json()


@pytest.mark.long
def test_windows_wait_for_a_subscriber_and_for_the_broker(site, start):
    broker = start()
    alice = site.alice(f"{broker.url}/corrwire/north", window="200")
    assert "start Bob with --mqtt" in transmit(alice)["error"]
    client = subscribed(site, broker)
    assert {result["sender"] for result in answered(client, 4)} == {"north"}
    eventually(lambda: failing(alice) == [])
    broker.stop()
    assert "cannot reach the broker" in transmit(alice, seed=1)["error"]
    eventually(lambda: failing(client) == ["mqtt"])
    broker.start()
    assert len(answered(client, 5)) == 5
    eventually(lambda: failing(client) == failing(alice) == [])


def test_what_is_published_while_he_is_down_arrives_and_counts_once(site, start, x):
    broker, messages = start(), [message_for(x, seed=seed) for seed in range(3)]
    first = site.process("bob", site.bob_file, "--mqtt", f"{broker.url}/corrwire/+")
    assert first.url
    first.process.kill()
    first.process.wait()
    publish(broker, *[("corrwire/north", message) for message in messages * 2])
    broker.stop()
    broker.start()
    client = subscribed(site, broker)
    eventually(lambda: metric(client, 'uplinks_total{network="mqtt",outcome="repeat"}') == 3)
    assert len(answered(client, 3)) == senders(client)["north"]["messages"] == 3


def test_networks_json_is_read_and_bad_messages_stop_nothing(site, start, x):
    broker, message = start(), message_for(x)
    file = site.senders('[north]\ndevices = ["AB"]\n[south]')
    client = subscribed(site, broker, "#", senders=file)
    publish(
        broker,
        *[("corrwire/junk", payload) for payload in (b"", b"\xff", b"{", b"[1]", {"a": 1}) * 6],
        ("corrwire/" + "n" * 65, message),
        ("corrwire/south", chirpstack("ab", message_for(x, seed=1))),
        ("v3/masts@ttn/devices/mast-7/join", things_stack("mast-7", None)),
        ("v3/masts@ttn/devices/mast-7/up", things_stack("mast-7", message)),
        ("application/1/device/ab/event/up", chirpstack("ab", message)),
        ("corrwire/south", message),
    )
    assert sorted(result["sender"] for result in answered(client, 3)) == [
        "mast-7",
        "north",
        "south",
    ]
    for outcome, count in [("foreign", 30), ("refused", 2), ("event", 1)]:
        assert metric(client, f'uplinks_total{{network="mqtt",outcome="{outcome}"}}') == count


@pytest.mark.long
def test_a_message_that_could_not_be_stored_is_not_acknowledged(site, start, x, monkeypatch):
    def full(*arguments):
        raise StorageError("the disk is full")

    client = subscribed(site, broker := start())
    with monkeypatch.context() as patch:
        patch.setattr(bob.service.store.Store, "hold", full)
        publish(broker, ("corrwire/north", message_for(x)))
        eventually(lambda: "mqtt" in failing(client))
    assert len(answered(client, 1)) == 1


@pytest.mark.long
def test_a_full_queue_keeps_the_frame_as_refused_and_stops_no_other_sender(site, start, x, y):
    write_csv(site.bob_file, "y", y[:100])
    client = subscribed(site, broker := start(), max_pending=1)
    frames = [message_for(x, Window(index, 100)) for index in range(3)]
    publish(broker, *zip(["corrwire/a", "corrwire/a", "corrwire/b"], frames[::-1], strict=True))
    assert answered(client, 1)[0]["sender"] == "b"
    assert senders(client)["a"]["unanswered"]["cause"] == "queue-full"
    assert len(answered(site.bob(write_csv(site.bob_file, "y", y)), 2, sender="a")) == 2


@pytest.mark.long
def test_the_level_that_the_filter_leaves_open_names_the_sender_of_a_lean_frame(site, start):
    rows = weather(1, days_ago(3))
    write_days(site.bob_file, rows, 2)
    client = subscribed(site, broker := start(), "+/+/corrwire", key="time", profile=PROFILE)
    frame = frame_of(rows, 1, profile=PROFILE, bytes=11)
    topics = ("farm/north", "farm/south", "masts/north")
    publish(broker, *[(f"{topic}/corrwire", frame) for topic in topics])
    assert sorted(r["sender"] for r in answered(client, 3)) == ["north", "north@masts", "south"]


@pytest.mark.long
def test_a_broker_that_asks_for_certificates(site, start):
    authority, folder = trustme.CA(), site.folder
    authority.cert_pem.write_to_path(ca := folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own")
    issued = authority.issue_cert("north")
    issued.cert_chain_pems[0].write_to_path(certificate := folder / "north.pem")
    issued.private_key_pem.write_to_path(key := folder / "north.key")
    files = [f"certfile {folder / 'own'}", f"keyfile {folder / 'own'}", f"cafile {ca}"]
    broker = start(*files, "require_certificate true", "allow_anonymous true")
    broker.url = f"mqtts://127.0.0.1:{broker.port}"
    shown = {"tls_ca": ca, "client_cert": certificate, "client_key": key}
    client, url = subscribed(site, broker, **shown), f"{broker.url}/corrwire/north"
    assert "--client-cert" in transmit(site.alice(url, tls_ca=ca))["error"]
    site.alice(url, **shown)
    assert answered(client, 1)[0]["sender"] == "north"
    with pytest.raises(OptionError, match="cannot load --client-cert"):
        site.alice(url, client_cert=certificate)


@pytest.mark.long
def test_with_the_demos_settings_the_broker_keeps_messages_through_a_power_cut(site, start, x):
    compose = (Path(__file__).parents[2] / "docker-compose.stations.yml").read_text()
    broker = start("allow_anonymous true", *re.findall(r"autosave_\w+ \w+", compose))
    subscribed(site, broker)
    site.bob()
    publish(broker, ("corrwire/north", message := message_for(x)))
    saved = site.folder / "mosquitto.db"
    eventually(lambda: saved.exists() and message in saved.read_bytes(), 10)
    broker.kill()
    broker.start()
    assert len(answered(subscribed(site, broker), 1)) == 1


@pytest.mark.long
def test_a_changed_filter_replaces_the_old_one(site, start, x):
    subscribed(site, broker := start(), "old/+")
    client = subscribed(site, broker, "new/+")
    publish(broker, ("old/a", message_for(x)), ("new/b", message_for(x)))
    answered(client, 1, sender="b")
    assert len(results(client)) == len(senders(client)) == 1


@pytest.mark.long
def test_tls_passwords_and_the_brokers_rules(site, start, monkeypatch):
    authority, folder = trustme.CA(), site.folder
    authority.cert_pem.write_to_path(ca := folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own")
    (folder / "users").write_text("masts@ttn:s3cret phrase\n")
    (folder / "rules").write_text("user masts@ttn\ntopic read corrwire/+\ntopic corrwire/north\n")
    if PROGRAM:
        subprocess.run(["mosquitto_passwd", "-U", folder / "users"], check=True)
    files = {"certfile": "own", "keyfile": "own", "password_file": "users", "acl_file": "rules"}
    broker = start(*(f"{setting} {folder / name}" for setting, name in files.items()))
    broker.url = f"mqtts://masts@ttn@127.0.0.1:{broker.port}"
    (folder / "password").write_text("s3cret phrase\n")
    monkeypatch.setenv("CORRWIRE_MQTT_PASSWORD_FILE", str(folder / "password"))
    client = subscribed(site, broker, tls_ca=ca)
    monkeypatch.delenv("CORRWIRE_MQTT_PASSWORD_FILE")
    for password, name, trusted, complaint in [
        ("s3cret phrase", "north", None, "--tls-ca"),
        ("s3cret wrong", "north", ca, "CORRWIRE_MQTT_PASSWORD"),
        ("s3cret phrase", "south", ca, "Not authorized"),
    ]:
        monkeypatch.setenv("CORRWIRE_MQTT_PASSWORD", password)
        error = transmit(site.alice(f"{broker.url}/corrwire/{name}", tls_ca=trusted))["error"]
        assert complaint in error and "s3cret" not in error
    site.alice(f"{broker.url}/corrwire/north", tls_ca=ca)
    assert answered(client, 1)[0]["sender"] == "north"


@pytest.mark.parametrize(
    "side, url, complaint",
    [
        ("bob", "mqtt://127.0.0.1:1", "must be a URL"),
        ("bob", "http://127.0.0.1:1/a", "must be a URL"),
        ("bob", "mqtt://me:s3cret@127.0.0.1:1/a", "CORRWIRE_MQTT_PASSWORD"),
        ("bob", "mqtt://127.0.0.1:1/a/#/b", "the last one"),
        ("alice", "mqtt://127.0.0.1:1/a/+", "one topic"),
        ("alice", "mqtt://127.0.0.1:1/a/south", "end --bob in /north"),
    ],
)
def test_a_bad_address_stops_the_start(site, side, url, complaint):
    with pytest.raises(OptionError, match=complaint) as caught:
        site.bob(mqtt=url) if side == "bob" else site.alice(url, name="north")
    assert "s3cret" not in str(caught.value)


def test_a_broker_without_mqtt_5_is_spoken_to_in_the_older_version(site, x):
    """Mosquitto cannot be made to refuse MQTT 5, so a few bytes stand in for such a broker."""
    published = []

    class OldBroker(socketserver.StreamRequestHandler):
        def handle(self):
            def packet():
                return self.rfile.read(self.rfile.read(2)[1])

            newer = packet()[6] == 5
            self.wfile.write(bytes([0x20, 2, 0, newer]))
            if not newer:
                published.append(body := packet())
                self.wfile.write(b"\x40\x02" + body[5:7])

    with socketserver.TCPServer(("127.0.0.1", 0), OldBroker) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        sent = transmit(site.alice(f"mqtt://127.0.0.1:{server.server_address[1]}/a/b"))
        server.shutdown()
    assert (sent["status"], sent["attempts"]) == ("delivered", 1)
    assert [body[7:] for body in published] == [message_for(x)]
