"""What cannot be observed must not move, over months of the simulated cell."""

import numpy as np

from bmsstream import Estimator
from firmware_sim import Cell, Recording, Sensors, constant_current, rest

DAY_S = 86400


def test_a_year_on_a_shelf_moves_neither_the_soc_nor_the_capacity(nmc_model):
    sensors = Sensors(current_offset_a=0.003, current_noise_a=0.006, voltage_step_v=0.001)
    shelf = rest(Cell("nmc", soc=0.7, sensors=sensors, seed=5), 365 * DAY_S, dt_s=600)
    log = shelf.log
    result = Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    error = abs(result.soc - shelf.soc)[200:]
    assert error.max() < 0.02 and (error < 3 * result.soc_sigma[200:]).all()
    np.testing.assert_allclose(result.capacity_ah[log.time_s > 30 * DAY_S], shelf.capacity_ah[0], rtol=0.02)


def test_a_thousand_partial_cycles_do_not_run_the_capacity_away(nmc_model):
    cell, parts = Cell("nmc", soc=0.8, seed=3), []
    for current_a in [-0.9, 0.9] * 1000:
        parts += [constant_current(cell, current_a, 4800, dt_s=30), rest(cell, 3600, dt_s=60)]
    life = Recording.join(parts)
    log, last = life.log, slice(-len(life.soc) // 10, None)
    result = Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    assert abs(result.soc - life.soc)[last].max() < 0.015
    np.testing.assert_allclose(result.capacity_ah[last], life.capacity_ah[last], rtol=0.03)
