import pytest

import bmsstream
from firmware_sim import Cell, drive_cycle, rest


@pytest.fixture(scope="session")
def drive():
    """A minute of rest at full charge, then an unseen drive cycle."""
    cell = Cell("nmc", seed=3)
    return rest(cell, 60) + drive_cycle(cell, seed=4, until_soc=0.25)


@pytest.fixture(scope="session")
def scored(nmc_model, drive):
    return bmsstream.evaluate(nmc_model, drive.log, initial_soc=1.0)


@pytest.fixture(scope="session")
def rows():
    def take(log, which, **changes):
        names = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah")
        return bmsstream.Log(**{name: getattr(log, name)[which].copy() for name in names} | changes)

    return take
