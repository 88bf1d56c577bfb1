"""A pytest plugin. Put `pytest_plugins = ["firmware_sim.fixtures"]` in your conftest.py."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from firmware_sim.cycler.cycler import VirtualCycler


@pytest.fixture
def virtual_cycler() -> Iterator[Callable[..., VirtualCycler]]:
    """Call it with the arguments of `VirtualCycler` to start one. All are closed when the test ends."""
    with ExitStack() as started:
        yield lambda *samples, **settings: started.enter_context(VirtualCycler(*samples, **settings))
