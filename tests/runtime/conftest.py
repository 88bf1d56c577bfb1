import pytest

import bmsstream
from firmware_sim import Cell, drive_cycle, hppc, rest


@pytest.fixture(scope="session")
def lfp_model():
    cell = Cell("lfp", seed=1)
    return bmsstream.train(hppc(cell).log, cell.rated_capacity_ah, 1.0)


@pytest.fixture(scope="session")
def models(nmc_model, lfp_model):
    return {"nmc": nmc_model, "lfp": lfp_model}


@pytest.fixture(scope="session")
def drive():
    """An unseen drive cycle of the simulated NMC cell, from 90 % to 15 %."""
    cell = Cell("nmc", soc=0.9, seed=7, ambient_c=20)
    return rest(cell, 20) + drive_cycle(cell, seed=7, until_soc=0.15)


@pytest.fixture
def columns(drive):
    """Its time, current, voltage and temperature, free to be changed."""
    log = drive.log
    return [column.copy() for column in (log.time_s, log.current_a, log.voltage_v, log.temperature_c)]
