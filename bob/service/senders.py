"""Bob's senders: what the --senders file says of them, and whose a message is."""

import os
import tomllib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from party.service.labels import checked_name
from party.service.problems import Refusal
from party.settings import checked_token, read_secret_file
from protocol.durations import microseconds
from protocol.errors import OptionError
from protocol.options import Options
from protocol.profile import Profile, checked_profile

MAX_SENDERS = 10_000
# The sender of a message that came with no name. Results show it as null.
UNNAMED = ""

_LISTS = {"devices": '["a", "b"]', "columns": '["a", "b"]', "ports": "[2]"}


class SenderEntry(Options):
    """One sender's table in the file."""

    token: tuple[str, ...] = ()
    token_file: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()
    # The LoRaWAN ports that her frames come on. With none, every port's payloads are read.
    ports: tuple[Annotated[int, Field(ge=0, le=255)], ...] = ()
    columns: tuple[str, ...] = ()
    profile: str | None = None
    # Each of her columns that is watched, and the column of Bob's to compare it with.
    compare: dict[str, str] = Field(default_factory=dict)
    min_correlation: float | None = Field(None, ge=-1, le=1, strict=True)
    max_mean_difference: float | None = Field(None, ge=0, strict=True)
    quiet_after: str | None = None

    _is_profile = field_validator("profile")(checked_profile)

    @field_validator("token", "token_file", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("quiet_after")
    @classmethod
    def _is_duration(cls, value: str | None) -> str | None:
        if value is not None and not microseconds(value):
            raise ValueError('give a duration, such as "2d" or "90min"')
        return value


_UNLISTED = SenderEntry()


class Roster:
    """The senders in one reading of the file. Others may send too, with the common token."""

    def __init__(
        self,
        path: Path | None,
        common_tokens: Iterable[str | None],
        profile: str | None = None,
        before_reading: Callable[[Path], None] = lambda path: None,
    ) -> None:
        """Read the file at `path`, and the token files that it names.

        `profile` is that of each sender who has none of her own.
        """
        self.entries: dict[str, SenderEntry] = {}
        # Each of these two maps a token, or a device id in lower case, to a name.
        self.owners: dict[str, str] = {}
        self._devices: dict[str, str] = {}
        self._common_tokens = set(common_tokens)
        self._profile = profile
        self._before_reading = before_reading
        if path is not None:
            self._read(path.expanduser())

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def entry(self, name: str) -> SenderEntry:
        """Return her table, or an empty one if she is not listed."""
        return self.entries.get(name, _UNLISTED)

    def profile_of(self, name: str) -> Profile | None:
        """Return the profile that her lean frames are read with, if there is one."""
        text = self.entry(name).profile or self._profile
        return None if text is None else Profile.parse(text)

    def name_of(self, devices: Iterable[str]) -> str | None:
        """Return the listed sender who has the first of these device ids that anyone has."""
        return next(filter(None, (self._devices.get(id.lower()) for id in devices)), None)

    def identify(self, owner: str | None, claimed: str | None, devices: Sequence[str] = ()) -> str:
        """Return a message's sender, from whose token it bears, the name it claims and its ids."""
        listed = self.name_of(devices)
        ids = [device.lower() for device in devices]
        if owner is not None:
            namesake = next((id for id in ids if id in self), None)
            if {claimed, listed or namesake} - {owner, None}:
                raise Refusal("forbidden", f"this is from {owner!r}, and claims another sender")
            return owner
        name = claimed or listed or (checked_name(ids[0]) if ids else UNNAMED)
        has_token = self.entry(name).token or self.entry(name).token_file
        if has_token and (claimed or not listed):
            raise Refusal("forbidden", f"{name!r} has a token of her own; give that one")
        return listed or name

    def _read(self, path: Path) -> None:
        where = f"--senders {path}"
        self._before_reading(path)
        try:
            tables = tomllib.loads(path.read_bytes().decode("utf-8-sig"))
        except OSError as error:
            raise OptionError(f"cannot read {where}: {error.strerror}") from None
        except (UnicodeError, tomllib.TOMLDecodeError) as error:
            raise OptionError(f"{where} is not TOML in UTF-8: {error}") from None
        if len(tables) > MAX_SENDERS:
            raise OptionError(f"{where} has {len(tables):,} senders; the limit is {MAX_SENDERS:,}")
        for name, table in tables.items():
            try:
                self.entries[checked_name(name)] = entry = _entry(table)
                self._add_tokens(name, entry, path.parent)
                self._add_devices(name, entry)
                _check_agreement(entry, self.profile_of(name) if entry.profile else None)
            except OptionError as error:
                raise OptionError(f"{where}, at {name[:80]!r}: {error}") from None

    def _add_tokens(self, name: str, entry: SenderEntry, folder: Path) -> None:
        if entry.token and entry.token_file:
            raise OptionError("give token or token_file, not both")
        paths = [folder / os.path.expanduser(file) for file in entry.token_file]
        for path in paths:
            self._before_reading(path)
        for given in [*entry.token, *(read_secret_file(path, "token_file") for path in paths)]:
            token = checked_token(given, "token or token_file")
            if token in self._common_tokens:
                raise OptionError("her token is also CORRWIRE_SEND_TOKEN or CORRWIRE_READ_TOKEN")
            if self.owners.setdefault(token, name) != name:
                raise OptionError(f"her token is also that of {self.owners[token]!r}")

    def _add_devices(self, name: str, entry: SenderEntry) -> None:
        for device in entry.devices:
            if not device.strip():
                raise OptionError("devices: an id is empty")
            if (other := self._devices.setdefault(device.strip().lower(), name)) != name:
                raise OptionError(f"the device {device!r} is also that of {other!r}")


def _entry(table: object) -> SenderEntry:
    """Validate one sender's table, and explain the mistakes that are easy to make in TOML."""
    if not isinstance(table, dict):
        raise OptionError("a field must stand under a sender's heading, such as [north]")
    for field, value in table.items():
        if isinstance(value, dict) and field != "compare":
            raise OptionError('a name with a dot in it needs quotes, as in ["st. anne"]')
        if field not in SenderEntry.model_fields:
            raise OptionError(f"{field!r} is not one of {', '.join(SenderEntry.model_fields)}")
        if field in _LISTS and not isinstance(value, list):
            raise OptionError(f"{field} must be a list, such as {_LISTS[field]}")
        if field in ("token", "token_file") and value == []:
            raise OptionError(f"{field} is an empty list; give one, or leave the field out")
    return SenderEntry.build(**table)


def _check_agreement(entry: SenderEntry, profile: Profile | None) -> None:
    """Refuse fields that contradict each other."""
    if entry.columns and (unknown := [name for name in entry.compare if name not in entry.columns]):
        raise OptionError(f"compare names {unknown[0]!r}, which is not among her columns")
    if profile is None:
        return
    if entry.columns and len(entry.columns) != profile.columns:
        raise OptionError(
            f"she has {len(entry.columns)} columns, and her profile has columns={profile.columns}"
        )
    if entry.max_mean_difference is not None and not profile.fit:
        raise OptionError("max_mean_difference needs her means, so her profile must have fit")
