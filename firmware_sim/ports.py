"""The virtual cycler's end of a link: a pseudo-terminal or a loopback socket, which can be unplugged."""

from __future__ import annotations

import os
import select
import shutil
import socket
import struct
import tempfile
import time
from abc import ABC, abstractmethod
from pathlib import Path

from bmsstream.errors import InputError

WAIT_S = 0.02
"""The longest that any call here waits."""
_OPENING_S = 0.25


class Port(ABC):
    """It starts plugged in. `send` and `receive` raise OSError when the reader has gone."""

    name: str

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def accept(self) -> bool:
        """Whether a new reader is ready."""

    @abstractmethod
    def send(self, data: memoryview) -> int:
        """Returns the number of bytes that there was room for."""

    @abstractmethod
    def receive(self, timeout_s: float) -> bytes: ...

    def drained(self) -> bool:
        """Whether unplugging now would lose none of the bytes sent."""
        return True

    def close(self) -> None:
        self.unplug()


class PtyPort(Port):
    """Its name is a symbolic link, which like a USB adapter's vanishes on unplugging and returns."""

    def __init__(self, path: str) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("this system has no pseudo-terminals; serve on a socket, with --tcp")
        self._folder = None if path else tempfile.mkdtemp(prefix="bmsstream-")
        self.name = path or f"{self._folder}/cycler"
        self._master = -1
        self.plug()

    def plug(self) -> None:
        import fcntl
        import termios
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)
        self._slave_name = os.ttyname(slave)
        os.close(slave)
        # Packet mode reports the flush with which pyserial ends its opening, before which all we send is lost.
        fcntl.ioctl(master, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(master, False)
        try:
            Path(self.name).symlink_to(self._slave_name)
        except OSError as error:
            os.close(master)
            raise InputError(
                f"{self.name}: cannot be made ({error.strerror}); choose a new name for the port"
            ) from None
        self._master = master
        self._opened_s: float | None = None
        self._early = b""

    def unplug(self) -> None:
        master, self._master = self._master, -1
        if master >= 0:
            Path(self.name).unlink(missing_ok=True)
            os.close(master)

    def accept(self) -> bool:
        import termios

        try:
            packet = self._packet(WAIT_S)
        except OSError:
            self._opened_s = None
            time.sleep(WAIT_S / 4)
            return False
        self._opened_s = self._opened_s or time.monotonic()
        self._early = packet[1:]
        flushed = bool(packet and packet[0] & termios.TIOCPKT_FLUSHREAD)
        if ready := flushed or bool(self._early) or time.monotonic() - self._opened_s > _OPENING_S:
            self._opened_s = None
        return ready

    def send(self, data: memoryview) -> int:
        self._packet(0)  # raises if nobody has the other end open, which writing does not
        try:
            return os.write(self._master, data) if select.select([], [self._master], [], WAIT_S)[1] else 0
        except BlockingIOError:
            return 0

    def receive(self, timeout_s: float) -> bytes:
        early, self._early = self._early, b""
        return early or self._packet(timeout_s)[1:]

    def drained(self) -> bool:
        self._packet(0)
        slave = os.open(self._slave_name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            # The kernel hands bytes on in steps, so one empty look does not show that none are left.
            for _ in range(4):
                time.sleep(WAIT_S / 4)
                if select.select([slave], [], [], 0)[0]:
                    return False
            return True
        finally:
            os.close(slave)

    def close(self) -> None:
        self.unplug()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _packet(self, timeout_s: float) -> bytes:
        try:
            return os.read(self._master, 4096) if select.select([self._master], [], [], timeout_s)[0] else b""
        except BlockingIOError:
            return b""


class SocketPort(Port):
    """Listens on 127.0.0.1 alone, and serves one reader at a time."""

    def __init__(self, number: int) -> None:
        self._number = number
        self._listener: socket.socket | None = None
        self._peer: socket.socket | None = None
        self.plug()
        self.name = f"socket://127.0.0.1:{self._number}"

    def plug(self) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", self._number))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {self._number} ({error}); choose another, or 0 for any") from None
        self._number = self._listener.getsockname()[1]

    def unplug(self) -> None:
        for end in (self._listener, self._peer):
            if end:
                end.close()
        self._listener = self._peer = None

    def accept(self) -> bool:
        assert self._listener
        if not select.select([self._listener], [], [], WAIT_S)[0]:
            return False
        if self._peer:
            self._peer.close()
        self._peer = self._listener.accept()[0]
        self._peer.setblocking(False)
        self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        time.sleep(WAIT_S)  # pyserial's own socket:// discards what comes while it is opening
        return True

    def send(self, data: memoryview) -> int:
        assert self._peer
        self.receive(0)  # notices a reader that has gone; and closing with unread bytes would reset the connection
        return self._peer.send(data) if select.select([], [self._peer], [], WAIT_S)[1] else 0

    def receive(self, timeout_s: float) -> bytes:
        assert self._peer
        if not select.select([self._peer], [], [], timeout_s)[0]:
            return b""
        if data := self._peer.recv(4096):
            return data
        raise ConnectionError("the reader has gone")
