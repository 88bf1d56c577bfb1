"""A CAN adapter, named as `can://INTERFACE/CHANNEL?OPTION=VALUE` and opened through python-can."""

from __future__ import annotations

import contextlib
import re
from typing import Any
from urllib.parse import parse_qsl

from bmsstream.canbus.extra import library
from bmsstream.errors import InputError
from bmsstream.sources.links import PSEUDO_TERMINALS, Connection
from bmsstream.sources.receivers import WAIT_S

_NAME = re.compile(r"(?is)can://(\w+)/([^?]+)(?:\?(.*))?")
_SEND_S = 0.01


class GarbledError(Exception):
    """The adapter sent something that is no frame. The link goes on."""


class BusLink(Connection):
    """Unless it `transmits`, it asks the adapter to stay off the bus: then that does not even acknowledge frames."""

    def __init__(self, name: str, transmits: bool) -> None:
        self.name, self._can = name, library("can")
        if not (parts := _NAME.fullmatch(name)):
            raise InputError(f"{name}: needs an interface and a channel, as in can://socketcan/can0")
        self._interface, self._channel = parts[1].lower(), parts[2]
        if self._interface not in self._can.VALID_INTERFACES:
            known = ", ".join(sorted(self._can.VALID_INTERFACES))
            raise InputError(f"{name}: python-can has no interface {parts[1]!r}; choose from {known}")
        self._options: dict[str, Any] = dict(parse_qsl(parts[3] or "", keep_blank_values=True))
        asked = self._options.pop("listen_only", str(not transmits)).lower()
        if asked not in ("true", "false") or (transmits and asked == "true"):
            raise InputError(f"{name}: listen_only is {asked!r}; give true or false, and leave it out to publish")
        self.remark = ""
        """What the user should know of how it listens."""
        if asked == "true":
            self._ask_to_listen_only()
        if self._interface == "slcan":
            self._options.setdefault("timeout", WAIT_S)  # or it would wake a thousand times a second
        self.can_return = not self._channel.startswith(PSEUDO_TERMINALS)
        self._bus: Any = None

    def _ask_to_listen_only(self) -> None:
        ways = dict.fromkeys(("slcan", "vector", "nixnet"), {"listen_only": True})  # noqa: RUF024 (only read)
        ways |= {name: {"state": self._can.BusState.PASSIVE} for name in ("pcan", "systec")}
        ways |= {"kvaser": {"driver_mode": False}, "virtual": {}}
        self._options |= ways.get(self._interface, {})
        if self._interface not in ways:
            self.remark = (
                f"nothing is sent, but {self._interface} cannot be asked for listen-only from here, so the adapter "
                "acknowledges frames unless you have set it up not to"
            )

    def open(self) -> None:
        try:
            self._bus = self._can.Bus(self._channel, self._interface, **self._options)
        except Exception as error:  # Each maker's driver fails in its own way.
            cause = error.__cause__ or error
            remedy = "check the channel and the options, and that the adapter and its driver are there"
            raise InputError(f"{self.name}: cannot be opened ({cause}); {remedy}") from None

    def receive(self, timeout_s: float) -> Any:
        """A frame, or None if none comes in time."""
        try:
            return self._bus.recv(timeout_s)
        except (ValueError, IndexError):
            raise GarbledError from None
        except self._can.CanError as error:
            if isinstance(error.__cause__, UnicodeDecodeError) and hasattr(self._bus, "_buffer"):
                self._bus._buffer.clear()  # slcan would keep the line, and fail on it for ever
                raise GarbledError from None
            raise OSError(error) from None

    def send(self, identifier: int, data: bytes) -> bool:
        """Returns whether the adapter took the frame."""
        frame = self._can.Message(arbitration_id=identifier, is_extended_id=identifier > 0x7FF, data=data)
        try:
            self._bus.send(frame, _SEND_S)
        except (self._can.CanError, OSError):
            return False
        return True

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(self._can.CanError, OSError):
                bus.shutdown()
            if port := getattr(bus, "serialPortOrig", None):  # which slcan leaves open if it cannot say goodbye
                port.close()
