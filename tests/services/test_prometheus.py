"""A real Prometheus, with the settings and the rules in monitoring/, scrapes Bob."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from benchmarks.mosquitto import free_port
from party.service.labels import sender_headers
from tests.services.rig import bearer, client_of, eventually
from tests.stations import frame_of, weather, write_days

MONITORING = Path(__file__).parents[2] / "monitoring"
ODD_NAME = 'west "2"} \\ ☃'


@pytest.mark.long
@pytest.mark.skipif(shutil.which("prometheus") is None, reason="Prometheus is not installed")
def test_prometheus_raises_an_alert_for_each_station_that_is_wrong(site, tokens):
    os.utime(write_days(site.bob_file, weather(2), 2), (0, 0))
    listed = site.senders(f"[north]\n[south]\n['{ODD_NAME}']\nmax_mean_difference = 2.0")
    bob, hers = site.bob(key="time", senders=listed), weather(1)
    for name, offset in (("north", 0), (ODD_NAME, 3.8)):
        frame = frame_of(hers.assign(temp=hers.temp + offset), 1, fit=True)
        bob.post("/v1/estimates", content=frame, headers=bearer("to-send") | sender_headers(name))

    settings = (MONITORING / "prometheus.yml").read_text()
    settings = settings.replace(": 1m", ": 1s").replace(":8000", f":{bob.base_url.port}")
    (site.folder / "prometheus.yml").write_text(settings)
    (site.folder / "read.token").write_text("to-read\n")
    shutil.copy(MONITORING / "alerts.yml", site.folder)
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    server = subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=site.folder)
    site.stack.callback(server.wait)
    site.stack.callback(server.kill)
    prometheus = site.stack.enter_context(client_of(f"http://{address}"))

    def alerts():
        """They are pending, since none has held for five minutes."""
        assert server.poll() is None
        with suppress(httpx.TransportError, ValueError):
            found = prometheus.get("/api/v1/alerts").json()["data"]["alerts"]
            return {(one["labels"]["alertname"], one["labels"].get("sender")) for one in found}

    expected = {("StationQuiet", "south"), ("StationDrifted", ODD_NAME), ("BobRowsStopped", None)}
    eventually(lambda: alerts() == expected)
    query = {"query": "corrwire_sender_mean_difference > 2"}
    (drifted,) = prometheus.get("/api/v1/query", params=query).json()["data"]["result"]
    assert float(drifted["value"][1]) == pytest.approx(3.8, abs=0.15)
