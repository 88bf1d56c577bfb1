"""How a serial port is opened and read: on pseudo-terminals, and through an RFC 2217 server on the loopback address."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217
from serial.urlhandler import protocol_loop

from bmsstream import InputError
from bmsstream.sources import links, open_source

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")


class FarPort(protocol_loop.Serial):
    """The server's port. It counts how often it is set up, and notes each state of its DTR and RTS lines."""

    def __init__(self):
        self.setups, self.levels = 0, []
        super().__init__("loop://")
        self.levels.clear()

    def _reconfigure_port(self):
        self.setups += 1

    def _update_dtr_state(self):
        self.levels.append(self.dtr)

    def _update_rts_state(self):
        self.levels.append(self.rts)


@pytest.fixture
def server():
    """The URL of a device that echoes, and its port."""
    port = FarPort()

    def serve():
        with contextlib.suppress(OSError), listener.accept()[0] as peer:
            manager = rfc2217.PortManager(port, SimpleNamespace(write=peer.sendall))
            while data := peer.recv(1024):
                peer.sendall(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", port


def test_reading_with_any_timeout_leaves_the_ports_settings_alone(server):
    url, port = server
    with contextlib.closing(links.make_link(url, 9600)) as link:
        link.open()
        setups, started_s = port.setups, time.perf_counter()
        assert link.read(0) == link.read(0.03) == b"" and time.perf_counter() - started_s >= 0.03
        for timeout_s in (5, 6, 7):
            link.write(b"?")
            assert link.read(timeout_s) == b"?"
        assert port.setups == setups > 0


@pytest.mark.parametrize("dtr", [True, False])
def test_dtr_and_rts_stay_low_if_asked(server, dtr):
    url, port = server
    with open_source(url, dtr=dtr):
        assert port.levels == [dtr, dtr]


@pytest.mark.parametrize("dtr", [True, False])
def test_a_terminal_keeps_dtr_up_between_openings_if_asked(pty, dtr):
    import termios

    settings = termios.tcgetattr(pty[0])
    settings[2] |= termios.HUPCL
    termios.tcsetattr(pty[0], termios.TCSANOW, settings)
    open_source(pty[1], dtr=dtr).close()
    assert bool(termios.tcgetattr(pty[0])[2] & termios.HUPCL) == dtr


@pytest.mark.skipif(sys.platform != "linux", reason="it asks Linux")
@pytest.mark.parametrize("is_real", [True, False], ids=["as a real port", "as a pseudo-terminal"])
def test_a_real_port_is_exclusive_while_it_is_open(pty, is_real, monkeypatch):
    import fcntl

    def is_exclusive():
        return any(fcntl.ioctl(earlier, 0x80045440, bytes(4)))  # TIOCGEXCL

    if is_real:
        monkeypatch.setattr(links, "PSEUDO_TERMINALS", ())
    with os.fdopen(os.open(pty[1], os.O_RDONLY | os.O_NOCTTY)) as earlier:
        with open_source(pty[1]):
            assert is_exclusive() == is_real
        assert not is_exclusive()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who has a port open")
@pytest.mark.parametrize("comes_first", [True, False])
def test_a_second_reader_that_cannot_be_kept_out_is_named(pty, comes_first, monkeypatch):
    monkeypatch.setattr(links, "_RIVALS_EVERY_S", 0.05)
    with contextlib.ExitStack() as stack:
        source = None if comes_first else stack.enter_context(open_source(pty[1]))
        port = stack.enter_context(os.fdopen(os.open(pty[1], os.O_RDONLY | os.O_NOCTTY)))
        rival = stack.enter_context(subprocess.Popen(["sleep", "20"], stdin=port))
        stack.callback(rival.kill)
        source = source or stack.enter_context(open_source(pty[1]))
        deadline_s = time.monotonic() + 10
        while not source.faults and time.monotonic() < deadline_s:
            source.read(0.02)
        assert list(source.faults) == ["shared_port"] and f"process {rival.pid})" in source.messages()[0]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "the port is busy"),
        ("PermissionError(13, 'Sharing violation.', None, 32)", "the port is busy"),
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "no such port"),
    ],
)
def test_windows_reasons_for_refusing_a_port_are_told_apart(error, message, monkeypatch):
    def refuse(port):
        raise serial.SerialException(f"could not open port 'COM3': {error}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(InputError, match=message):
        open_source("COM3")
