import pytest

from firmware_sim import String, drive_cycle


@pytest.fixture(scope="session")
def drive():
    """Five simulated cells in series, from 90 % until the first is at 20 %."""
    return drive_cycle(String(5, soc=0.9, soc_spread=0.1, capacity_spread=0.1, seed=4), seed=3, until_soc=0.2)
