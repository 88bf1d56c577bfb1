"""Byte links: a serial port or pyserial URL, a TCP socket, and a pipe or file."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import re
import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bmsstream import windows
from bmsstream.errors import InputError
from bmsstream.sources.rivals import rivals

_READ_BYTES = 65_536
_CONNECT_S = _WRITE_S = 3.0
_SLICE_S = 0.005
"""The one read timeout of a port that `select` cannot watch. Changing it would set the whole port up again."""
_RIVALS_EVERY_S = 5.0
PSEUDO_TERMINALS = ("/dev/pts/", "/dev/ttys")
_WINDOWS_CODES = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY, 170: errno.EBUSY}
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPALIVE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5}


class Connection(ABC):
    """A way to a device. `open` raises InputError; after it, OSError means lost and EOFError ended."""

    name: str
    can_return = True
    """Whether opening it again may succeed after it was lost."""
    may_join_midstream = True
    dtr = True
    """Whether `open` may pulse the DTR line, if there is one."""

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def warnings(self) -> list[str]:
        """What the user should know of the open link, and has not been told."""
        return []


class Link(Connection):
    """Bytes to and from a device."""

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """The bytes that have come, waiting up to `timeout_s` for the first."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...


def make_link(name: str, baud: int, tcp_port: int | None = None) -> Link:
    """The link, not yet open, for `-`, a path, a serial port or a URL."""
    if name.lower().startswith("socket://"):
        return SocketLink(name, tcp_port)
    if name == "-" or (not is_port(name) and os.path.exists(name)):  # noqa: PTH110 (never raises)
        return PipeLink(name)
    return SerialLink(name, baud)


def is_bus(name: str) -> bool:
    return name.lower().startswith("can://")


def is_port(name: str) -> bool:
    """Whether `name` is a serial port or a URL, or would be if it were plugged in."""
    if "://" in name or (name.upper().removeprefix("\\\\.\\").rstrip("0123456789") == "COM" and name[-1].isdigit()):
        return True
    path = Path(name)
    try:
        return path.is_char_device() if path.exists() else name.startswith("/dev/") and not name.startswith("/dev/shm/")
    except OSError:
        return False


class SerialLink(Link):
    def __init__(self, name: str, baud: int) -> None:
        self.name, self._baud = name, baud
        self._port: Any = None
        # The number of a closed pseudo-terminal goes to the next terminal window, whose keys we would then steal.
        self.can_return = not name.startswith(PSEUDO_TERMINALS)
        self._is_exclusive = False
        self._rivals: set[str] = set()
        self._rivals_due_s = math.inf

    def open(self) -> None:
        import serial

        try:
            self._port = port = serial.serial_for_url(self.name, self._baud, exclusive=True, do_not_open=True)
            is_terminal = os.name == "posix" and isinstance(port, serial.Serial)
            port.timeout = 0 if is_terminal else _SLICE_S
            if not self.name.lower().startswith("rfc2217"):  # which has no such setting
                port.write_timeout = _WRITE_S
            if not (self.dtr or is_terminal):
                port.dtr = port.rts = False  # RTS alone would hold an ESP32 in reset
            port.open()
            if is_terminal:
                self._claim(port.fd)
        except Exception as error:  # pyserial also lets out ValueError, OverflowError and termios.error
            self.close()
            raise InputError(f"{self.name}: {_why_not_open(error)}. {_ports_present()}") from None

    def _claim(self, descriptor: int) -> None:
        import fcntl
        import termios

        if not self.dtr:
            # The system raises DTR at every opening. It makes no pulse if closing has not lowered it.
            settings = termios.tcgetattr(descriptor)
            settings[2] &= ~termios.HUPCL
            termios.tcsetattr(descriptor, termios.TCSANOW, settings)
        # pyserial's lock binds only those who ask for it. A pseudo-terminal would keep ours after a run was killed.
        if not os.path.realpath(self._port.port).startswith(PSEUDO_TERMINALS):
            with contextlib.suppress(OSError):
                fcntl.ioctl(descriptor, termios.TIOCEXCL)
                self._is_exclusive = True
        self._rivals_due_s = 0.0

    def warnings(self) -> list[str]:
        if time.monotonic() < self._rivals_due_s:
            return []
        is_safe = self._is_exclusive and os.geteuid() != 0  # then only those that came before us can have it
        self._rivals_due_s = math.inf if is_safe else time.monotonic() + _RIVALS_EVERY_S
        known, self._rivals = self._rivals, rivals(self._port.fd)
        return [f"{name} has the port open too, and may take samples; close it" for name in self._rivals - known]

    def read(self, timeout_s: float) -> bytes:
        port = self._port
        if not port.timeout:
            return bytes(port.read(_READ_BYTES)) if select.select([port.fd], [], [], timeout_s)[0] else b""
        end_s, data = time.perf_counter() + timeout_s, b""
        while not data and ((waiting := port.in_waiting) or time.perf_counter() < end_s):
            data = port.read(waiting or 1)
        return bytes(data)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        port, self._port, self._rivals_due_s = self._port, None, math.inf
        if self._is_exclusive:
            import fcntl
            import termios

            self._is_exclusive = False
            with contextlib.suppress(OSError):  # it would last while any other program has the port open
                fcntl.ioctl(port.fd, termios.TIOCNXCL)
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()


def _why_not_open(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if quoted := re.search(r"Error\(\d+, .*, None, (\d+)\)$", str(error)):  # on Windows pyserial keeps only the text
        code = _WINDOWS_CODES.get(int(quoted[1]))
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return "there is no such port; plug the device in, or name another"
    if code in (errno.EBUSY, errno.EAGAIN):
        return "the port is busy; close the program that has it open"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied; join the group that owns the port (often dialout) and log in again"
    return f"cannot be opened as a serial port ({error}); check the name and --baud"


def _ports_present() -> str:
    try:
        from serial.tools.list_ports import comports

        found = sorted(comports())
    except Exception:  # the list is only a help, and must not hide why the port would not open
        return "Ports present: unknown"
    ports = [port.device + ("" if port.description == "n/a" else f" ({port.description})") for port in found]
    return f"Ports present: {', '.join(ports) or 'none'}"


class SocketLink(Link):
    """pyserial's `socket://`, done directly: pyserial discards what arrives first, and cannot tell a dead peer."""

    def __init__(self, name: str, tcp_port: int | None) -> None:
        self.name = name
        try:
            url = urlsplit(name)
            self._address = (url.hostname, url.port or tcp_port)
        except ValueError:
            self._address = (None, None)
        if not all(self._address):
            raise InputError(f"{name}: needs a host and a port from 1 to 65535, as in socket://127.0.0.1:5025")
        self._socket: Any = None

    def open(self) -> None:
        try:
            self._socket = socket.create_connection(self._address, _CONNECT_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: cannot connect ({cause}); check the address, and that it is on") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A pulled cable sends no goodbye; without these probes the link would look merely silent for ever.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            with contextlib.suppress(AttributeError, OSError):  # a system may lack the name, or refuse it
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return b""
        if data := self._socket.recv(_READ_BYTES):
            return bytes(data)
        raise ConnectionError("closed by the other end")

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()


class PipeLink(Link):
    """Standard input, a named pipe or a capture file: read once, to its end."""

    can_return = False
    may_join_midstream = False

    def __init__(self, name: str) -> None:
        self.name = "standard input" if name == "-" else name
        self._path = None if name == "-" else name
        self._descriptor = -1

    def open(self) -> None:
        try:
            if self._path is None:
                self._descriptor = os.dup(sys.stdin.fileno())
            else:
                self._descriptor = os.open(self._path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        except (OSError, AttributeError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "it is closed"
            raise InputError(f"{self.name}: cannot be read ({cause}); name a file, a pipe or a port") from None

    def read(self, timeout_s: float) -> bytes:
        if windows.IS_WINDOWS:
            is_ready = windows.wait_for_pipe(self._descriptor, timeout_s)
        else:
            is_ready = bool(select.select([self._descriptor], [], [], timeout_s)[0])
        if not is_ready:
            return b""
        if data := os.read(self._descriptor, _READ_BYTES):
            return data
        raise EOFError

    def write(self, data: bytes) -> None:
        raise InputError(f"{self.name}: cannot be written to; name a serial port or a socket:// URL")

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)
