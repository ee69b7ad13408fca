"""The metrics of each sender, and of Bob's own rows. They are worked out at each scrape."""

from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bob.service.database_holdings import AnyHoldings
from bob.service.fleet import Fleet, Station
from bob.service.states import StationState
from party.state import StorageError


class FleetMetrics(Collector):
    """A collector for Bob's registry."""

    def __init__(self, fleet: Fleet, holdings: AnyHoldings) -> None:
        self._fleet = fleet
        self._holdings = holdings

    def collect(self) -> Iterator[Metric]:
        if (last_row := self._holdings.last_row_time()) is not None:
            yield GaugeMetricFamily(
                "corrwire_source_last_row_timestamp_seconds",
                "When Bob's own source last gained a row.",
                value=last_row,
            )
        # A full disk must not take the other metrics with it.
        with suppress(StorageError):
            stations = self._fleet.stations()
            yield from _by_sender(stations)
            yield from _by_pair(stations)


def _family(name: str, about: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"corrwire_sender_{name}", about, labels=["sender", *labels])


def _by_sender(stations: list[Station]) -> list[Metric]:
    states = _family("state", "1 for the state that a sender is in, and 0 for the others.", "state")
    heard = _family("last_received_timestamp_seconds", "When her last new uplink came.")
    missed = _family("missed_windows", "Windows that never came, between her first and her newest.")
    unreadable = _family("unreadable_uplinks", "Her uplinks that could not be read as messages.")
    for station in stations:
        sender = station.sender
        for state in get_args(StationState):
            states.add_metric([sender.name, state], int(state == sender.state))
        if station.heard is not None:
            heard.add_metric([sender.name], station.heard)
        missed.add_metric([sender.name], sender.missed_windows)
        unreadable.add_metric([sender.name], sender.unreadable)
    return [states, heard, missed, unreadable]


def _by_pair(stations: list[Station]) -> list[Metric]:
    correlation = _family("correlation", "r in her newest window.", "alice", "bob")
    difference = _family("mean_difference", "Her mean less Bob's, in that window.", "alice", "bob")
    for station in stations:
        for pair in station.headline.pairs if station.headline else ():
            labels = [station.sender.name, pair.alice, pair.bob]
            if pair.correlation is not None:
                correlation.add_metric(labels, pair.correlation.value)
            if pair.mean_difference is not None:
                difference.add_metric(labels, pair.mean_difference.value)
    return [correlation, difference]
