import contextlib
import json
import urllib.request
from types import SimpleNamespace

import numpy as np
import pytest

from bmsstream.live.tally import Tally
from bmsstream.web.server import Server


@pytest.fixture
def get():
    """The JSON at a URL, fetched past any proxy."""

    def fetch(url):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
            return json.load(response)

    return fetch


@pytest.fixture
def served():
    """A server on a free port, for a stand-in run. `add` gives it rows by column, of which the flags come last."""
    source = SimpleNamespace(name="<b>bench</b>\udc80", connected=True, faults={})
    run = SimpleNamespace(source=source, tracker=SimpleNamespace(), tally=Tally(()), watchers=[])

    def add(**columns):
        rows = np.column_stack(np.broadcast_arrays(*columns.values())).astype(float)
        run.tracker.columns, run.tally.rows = tuple(columns), run.tally.rows + len(rows)
        run.watchers[0](rows)

    with contextlib.closing(Server("127.0.0.1", 0)) as server:
        server.show(run, print)
        yield SimpleNamespace(url=server.url, address=server.server_address, source=source, add=add)
