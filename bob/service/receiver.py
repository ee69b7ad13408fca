"""What Bob does with a message as it comes: answer it, know it again, or keep it for later."""

import json
import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Literal, TypeAlias

from bob.service.answering import Answerer
from bob.service.backlog import Backlog, state_after
from bob.service.devices import Device, Devices
from bob.service.placing import Payload, place
from bob.service.records import Arrival, HeldMessage, Lane, Stored
from bob.service.senders import MAX_SENDERS, UNNAMED, Roster
from party.service.metrics import Metrics
from party.service.problems import Refusal
from party.sources.names import listed
from protocol.errors import CorrwireError, MessageError, MismatchError, OptionError
from protocol.message import decode
from protocol.profile import Profile
from protocol.wire.rows import Window

Outcome: TypeAlias = Literal["new", "repeat", "pending"]

# Anyone with the common token can make up names, so unlisted senders are held to this many
# shares of the queue between them.
_SHARES = 10


class Receiver:
    """Takes in messages. Its methods block, and several threads may call them."""

    def __init__(self, answerer: Answerer, metrics: Metrics) -> None:
        self._answerer = answerer
        self._metrics = metrics
        self.store = answerer.store
        self._log = answerer.uplink_log
        self.backlog = Backlog(answerer, metrics)
        self.devices = Devices(answerer.store)

    @property
    def roster(self) -> Roster:
        return self._answerer.rosters.current

    def receive(self, payload: Payload) -> tuple[Stored | HeldMessage, Outcome]:
        """Answer a message while its sender waits. A window that cannot be answered is kept."""
        arrival = self._place(payload)
        try:
            header = decode(arrival.message, arrival.lean).header
        except MessageError as error:
            self._note_failure(payload, error)
            raise
        window, sender = header.window, arrival.sender
        self._require_name(sender)
        if arrival.lean:
            with self.store.database.writing() as db:
                self._log.add_pass(db, arrival, payload.arrived)
        kept: Stored | HeldMessage
        with self.backlog.turn_of(sender) if window else nullcontext():
            if window:
                self.backlog.drain(Lane(sender, window.timed, window.size), math.inf)
            held = self.store.held(arrival)
            try:
                kept, new = self._answerer.answer(arrival, window)
            except CorrwireError as error:
                # Keys say which rows are meant, so a later start may be able to answer.
                if not (window or (header.keys and isinstance(error, MismatchError))):
                    if isinstance(error, MismatchError | MessageError):
                        self._note_failure(payload, error)
                    raise
                kept = self._keep(arrival, window, held, error)
                new = False
        outcome = _outcome(kept, new)
        self.count("repeat" if held else outcome, arrival.message)
        return kept, outcome

    def accept(self, payload: Payload, *, can_refuse: bool) -> bool:
        """Store a message for the backlog to answer, and say whether it is new.

        Where a full queue cannot be refused, the message is kept as refused with that cause.
        Raises MessageError if the payload fails its check.
        """
        arrival = self._place(payload)
        with self.store.database.writing() as db:
            self._require_name(arrival.sender)
            if arrival.lean:
                self._log.add_pass(db, arrival, payload.arrived)
            return self._enqueue(arrival, payload.arrived, can_refuse=can_refuse)

    def adopt(self, roster: Roster) -> None:
        """Bring what is stored into line with a roster that has come into use.

        A device that is now listed takes her history to her new name. Lean frames that could not
        be read are tried with their sender's profile, if that has changed.
        """
        for old, new in self.devices.renamed(roster).items():
            with self.backlog.turn_of(old):
                self.devices.move_history(old, new, roster.entry(new).columns)
        for sender in self._log.senders_with_kept_frames():
            if profile := roster.profile_of(sender):
                self._recover(sender, profile)

    def note_device(self, device: Device, ids: Sequence[str], sender: str) -> None:
        """Record whose device an uplink came from."""
        is_news = self.store.has_sender(sender) and self.devices.record(
            device, ids, sender, self.roster
        )
        if is_news and sender in self.roster:
            # She may have a history under another of this device's ids.
            self._answerer.rosters.needs_applying = True

    def count(self, outcome: Outcome, message: bytes) -> None:
        """Add a message to the metrics."""
        self._metrics.messages.labels(outcome).inc()
        self._metrics.count_bits(message, again=outcome == "repeat")

    def pool(self, ids: Sequence[str]) -> tuple[Stored, bool]:
        """Combine the messages behind stored results, over Bob's rows as they are now."""
        members = [self.find(id) for id in dict.fromkeys(ids)]
        stored = [member for member in members if isinstance(member, Stored)]
        if pools := [member.id for member in stored if member.arrival is None]:
            raise OptionError(f"{pools[0]} is itself a pool; name its messages' results instead")
        arrivals = [member.arrival for member in members if member.arrival]
        if len({arrival.sender for arrival in arrivals}) > 1:
            raise Refusal("rows-differ", "the messages are from different senders; pool each apart")
        names = [json.loads(member.result)["alice_columns"] for member in stored]
        if others := [other for other in names if other != names[0]]:
            raise Refusal(
                "rows-differ",
                f"the messages are labelled as different columns of Alice's, {listed(names[0])} "
                f"and {listed(others[0])}; pool only messages with the same Corrwire-Columns",
            )
        return self._answerer.pool(arrivals, names[0] if names else None)

    def find(self, id: str) -> Stored | HeldMessage:
        """Return the result or the waiting message with this id, or raise why there is none."""
        found = self.store.get(id)
        if found is None:
            raise Refusal("not-found", "no result has this id, or it is past Bob's retention")
        if isinstance(found, HeldMessage) and found.state == "refused" and found.cause:
            raise Refusal(*found.cause)
        return found

    def _place(self, payload: Payload) -> Arrival:
        """Verify a payload's check, and count a failure against its sender."""
        try:
            return place(payload, self.roster.profile_of(payload.sender))
        except MessageError as error:
            self._note_failure(payload, error)
            raise

    def _note_failure(self, payload: Payload, error: CorrwireError) -> None:
        profile = self.roster.profile_of(payload.sender)
        # With neither a name nor a profile, there is no station to count it against.
        if (payload.sender != UNNAMED or profile) and self._has_room_for(payload.sender):
            self._log.add_failure(payload, error, profile)

    def _enqueue(self, arrival: Arrival, arrived: float, *, can_refuse: bool) -> bool:
        window = _window_of(arrival)
        # Holding it for writing proves that even a repeat is still on the disk.
        with self.store.database.writing():
            known, held = self.store.result_for(arrival), self.store.held(arrival)
            if not known and (held is None or held.state == "refused"):
                try:
                    # Even with no room to wait for rows, one frame may wait for its turn.
                    self._require_room(arrival.sender, least=1)
                    self.store.hold(arrival, window, "queued", None, arrived)
                except Refusal as full:
                    if can_refuse:
                        raise
                    self.store.hold(arrival, window, "refused", (full.slug, str(full)), arrived)
                    self._metrics.refusals.labels(full.slug).inc()
        self.count("repeat" if known or held else "pending", arrival.message)
        return not (known or held)

    def _recover(self, sender: str, profile: Profile) -> None:
        """Queue those of her failed lean frames that this profile reads."""
        kept = self._log.kept_frames(sender, profile)
        for sequence, payload in kept.items():
            try:
                arrival = place(payload, profile)
            except MessageError as error:
                self._log.failed_again(sequence, error, profile)
            else:
                self._enqueue(arrival, payload.arrived, can_refuse=False)
                self._log.recovered(sequence, arrival)
        if kept:
            self._log.review_all(sender)

    def _keep(
        self,
        arrival: Arrival,
        window: Window | None,
        held: HeldMessage | None,
        error: CorrwireError,
    ) -> Stored | HeldMessage:
        """Keep a message that met an error, and raise the error if it is Bob's verdict."""
        state, cause = state_after(error, window)
        kept: Stored | HeldMessage | None = self.store.result_for(arrival)
        if kept is None:
            with self.store.database.reading():
                if state != "refused" and (held is None or held.state == "refused"):
                    self._require_room(arrival.sender)
                kept = self.store.hold(arrival, window, state, cause)
        if state == "refused":
            raise error
        return kept

    def _has_room_for(self, sender: str) -> bool:
        listed = sender == UNNAMED or sender in self.roster
        return listed or self.store.has_room_for(sender, MAX_SENDERS)

    def _require_name(self, sender: str) -> None:
        if not self._has_room_for(sender):
            raise Refusal(
                "queue-full",
                f"Bob has {MAX_SENDERS:,} senders, and takes no more but those in --senders",
            )

    def _require_room(self, sender: str, least: int = 0) -> None:
        share = max(self._answerer.settings.max_pending, least)
        waiting = self.store.count_waiting(sender)
        # A sender with nothing waiting gets a place however many others wait.
        crowds = waiting > 0 and sender not in self.roster
        if waiting >= share or (crowds and self.store.count_waiting() >= _SHARES * share):
            raise Refusal(
                "queue-full",
                f"{waiting:,} messages of this sender's already wait at Bob (--max-pending)",
            )


def _outcome(kept: Stored | HeldMessage, new: bool) -> Outcome:
    if isinstance(kept, HeldMessage):
        return "pending"
    return "new" if new else "repeat"


def _window_of(arrival: Arrival) -> Window | None:
    if arrival.lean is not None and arrival.lean.latest is not None:
        return arrival.lean.profile.span(arrival.lean.latest)
    try:
        return decode(arrival.message).header.window
    except MessageError:
        # The backlog gives the cause, and a later corrwire may be able to read it.
        return None
