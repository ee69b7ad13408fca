"""Bob's service, put together."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import get_args

from fastapi import FastAPI

from bob.service.answering import Answerer
from bob.service.corrections import Corrections
from bob.service.database_holdings import AnyHoldings, DatabaseHoldings
from bob.service.fleet import Fleet
from bob.service.fleet_metrics import FleetMetrics
from bob.service.holdings import Holdings
from bob.service.page import add_page
from bob.service.receiver import Outcome, Receiver
from bob.service.roster_file import RosterFile
from bob.service.routes import add_reading, add_sending
from bob.service.settings import BobSettings
from bob.service.store import Store
from bob.service.subscriber import Subscriber, check_filter
from bob.service.uplink_log import UplinkLog
from bob.service.uplinks import Uplinks, add_webhooks
from party.service.access import Access
from party.service.broker import Broker, BrokerError
from party.service.service import Service
from party.service.work import POLL_SECONDS, PRUNE_SECONDS, Chore
from party.settings import Retention, ServiceSettings
from party.source_options import SourceOptions
from party.sources.opening import is_database
from party.state import StorageError, folder_failure
from party.workers import Workers
from protocol.errors import OptionError


def create_app(
    spec: str,
    source: SourceOptions,
    own: BobSettings,
    settings: ServiceSettings,
    workers: Workers,
    folder: Path,
    listen: Callable[[Access], None] = lambda access: None,
) -> FastAPI:
    """Put Bob's service together. `listen` is called before his state is opened."""
    rosters = RosterFile(own, settings)
    broker = _broker(own)
    listen(rosters.access)
    store = Store(folder)
    about = "Turns Alice's messages into correlations with his own columns."
    outcomes = *get_args(Outcome), "finished"
    service = Service(
        "Bob", about, settings, store.database, store.count_waiting, rosters.access, outcomes
    )
    holdings: AnyHoldings
    if is_database(spec, source):
        holdings = DatabaseHoldings(spec, source, own.follow)
    else:
        holdings = Holdings(spec, source, folder, own.follow, service.metrics.rows)
    with suppress(StorageError), folder_failure():
        if store.database.problem is None:
            holdings.check()
    answerer = Answerer(store, holdings, own, rosters, UplinkLog(store), workers)
    receiver = Receiver(answerer, service.metrics)
    backlog = receiver.backlog
    uplinks = Uplinks(receiver, service.metrics)
    rosters.on_change = receiver.adopt
    # A sender who was named while he was down has her history before any request is taken.
    with suppress(StorageError):
        rosters.step()
    fleet = Fleet(store, rosters)
    service.metrics.registry.register(FleetMetrics(fleet, holdings))
    retention = Retention.parse(settings.retention)

    def prune() -> None:
        store.prune(retention)
        holdings.prune(retention)

    service.chores += [
        Chore("source", lambda: holdings.follow(needed=backlog.awaits_rows), POLL_SECONDS),
        Chore("answers", backlog.step, POLL_SECONDS),
        Chore("corrections", Corrections(answerer, backlog).step, POLL_SECONDS),
        Chore("senders", rosters.step, POLL_SECONDS),
        Chore("retention", prune, PRUNE_SECONDS),
    ]
    service.stalls["answers"] = lambda: backlog.stalled
    if broker:
        subscriber = Subscriber(broker, uplinks, store, lasting=settings.state is not None)
        # He subscribes before he says that he listens. A broker that is down stops nothing.
        with suppress(BrokerError, StorageError):
            subscriber.step()
        service.chores.append(Chore("mqtt", subscriber.step, POLL_SECONDS))
    add_sending(service, receiver)
    add_webhooks(service, uplinks)
    add_reading(service, receiver, fleet)
    add_page(service, store, fleet)
    return service.app


def _broker(own: BobSettings) -> Broker | None:
    if not own.mqtt:
        if own.client_cert is not None:
            raise OptionError("--client-cert is for a broker, as in --mqtt mqtts://HOST/TOPIC")
        return None
    broker = Broker(own.mqtt, "--mqtt", own.tls_ca, own)
    check_filter(broker.topic)
    return broker
