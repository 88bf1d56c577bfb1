import contextlib
import http.client
import math
import socket
import threading
import time

import numpy as np
import pytest

from bmsstream.cli import main
from bmsstream.runtime import Flag
from bmsstream.web import server, view
from firmware_sim import Cell, VirtualCycler, drive_cycle


def status(served, path="/latest.json", method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(*served.address, timeout=20)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_the_latest_estimate_has_every_column_by_name(served, get):
    assert get(f"{served.url}latest.json")["estimate"] is None
    served.add(time_s=[1, 2], soc=[0.5, 0.4], time_left_s=math.inf, binding_cell=3, flags=[0, Flag.GAP])
    latest = get(f"{served.url}latest.json")
    assert latest["estimate"] == {"time_s": 2, "soc": 0.4, "time_left_s": None, "binding_cell": 3, "flags": 2}
    assert (latest["samples"], latest["flags"], latest["source"]) == (2, ["GAP"], "<b>bench</b>?")


def test_the_outline_survives_wild_samples_and_restarted_clocks_and_marks_faults(served, get):
    served.add(time_s=[100, 101, math.nan, 103], voltage_v=[3, 3.5, 1e300, 4], flags=[0, 0, Flag.REJECTED, 0])
    served.source.faults = {"noise": 2}
    served.add(time_s=[0, 1], voltage_v=3, flags=0)
    outline = get(f"{served.url}outline.json")
    assert outline["high"] == {"elapsed_s": [0, 1, 1, 3, 3, 4], "voltage_v": [3, 3.5, None, 4, 3, 3]}
    assert outline["events"] == {"REJECTED": [2], "link: noise": [4]}
    assert get(f"{served.url}outline.json?from=-0.5")["low"]["elapsed_s"] == [3, 4]


def test_it_only_reads_and_answers_only_to_its_own_name(served):
    assert [status(served, path) for path in ("/", "/page.js", "/page.css", "/plotly.js")] == [200] * 4
    assert [status(served, Host=name) for name in ("localhost:1", "[::1]", "bench.example", "")] == [200, 200, 403, 403]
    assert [status(served, method=method) for method in ("POST", "PUT", "DELETE")] == [501] * 3
    assert status(served, "/server.py") == 404
    assert [status(served, f"/outline.json?{query}") for query in ("from=x", "from=2&to=1", "to=nan")] == [400] * 3


def test_a_view_for_other_computers_goes_by_any_number_but_by_no_strange_name():
    hosts = ("192.0.2.7:8765", "Bench:8765", "other.example", "localhost.other.example")
    assert [server.is_our_host(host, {"localhost", "bench"}, False) for host in hosts] == [True, True, False, False]
    assert not server.is_our_host(hosts[0], {"localhost"}, True)


@pytest.fixture
def files(nmc_model, tmp_path):
    nmc_model.save(tmp_path / "cell.json")
    return str(tmp_path / "cell.json"), tmp_path / "out.csv"


def test_browsers_that_hang_hold_up_neither_the_run_nor_its_end(files, monkeypatch, get):
    """One never asks, one never reads, and the answer to a third is stuck for as long as the run lasts."""
    (model, out), browsers, seen = files, [], []
    is_stuck, has_ended, show = threading.Event(), threading.Event(), server.Server.show

    def show_to_browsers(self, pipeline, tell):
        show(self, pipeline, tell)
        assert self.server_address[0] == "127.0.0.1"
        for path in (None, "/plotly.js", "/outline.json"):
            browsers.append(socket.create_connection(self.server_address))
            browsers[-1].sendall(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode() if path else b"")
        assert is_stuck.wait(20)
        pipeline.watchers.append(lambda rows: seen.append(get(f"{self.url}latest.json")))

    monkeypatch.setattr(view.View, "outline", lambda *_: is_stuck.set() or has_ended.wait())
    monkeypatch.setattr(server.Server, "show", show_to_browsers)
    with VirtualCycler(drive_cycle(Cell(soc=0.8), 300).log, speed=math.inf, tcp_port=0) as cycler:
        assert main(["run", model, cycler.port, "-o", str(out), "--count", "300", "--web", "0"]) == 0
    has_ended.set()
    for browser in browsers:
        browser.close()
    last = np.genfromtxt(out, delimiter=",", names=True)[-1]
    assert seen[-1]["samples"] == 300 and seen[-1]["estimate"] == dict(zip(last.dtype.names, last, strict=True))


def test_connections_past_the_limit_are_closed_until_some_leave(served):
    idle = [socket.create_connection(served.address) for _ in range(server.MOST_CONNECTIONS)]
    with pytest.raises(ConnectionError):
        status(served)
    for connection in idle:
        connection.close()
    for _ in range(200):
        with contextlib.suppress(ConnectionError):
            assert status(served) == 200
            return
        time.sleep(0.05)
    pytest.fail("the server never answered again")


def test_a_busy_port_or_a_missing_extra_is_refused_before_any_file_is_made(files, served, monkeypatch, capsys):
    words = ["run", files[0], "-", "-o", str(files[1]), "--web"]
    assert main([*words, str(served.address[1])]) == 2 and "0 for any free port" in capsys.readouterr().err
    monkeypatch.setattr(server, "find_spec", lambda name: None)
    assert main([*words, "0"]) == 2 and "bmsstream[web]" in capsys.readouterr().err
    assert not files[1].exists()
