import pytest

from firmware_sim import Cell, hppc


@pytest.fixture(scope="session")
def pulse_log():
    """A short simulated pulse test, from full to cut-off and back."""
    return hppc(Cell("nmc", seed=1), soc_step=0.2, rest_s=400).log
