import numpy as np
import pytest

from bmsstream import InputError
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, hppc, rest


def ideal(chemistry="nmc", **settings):
    return Cell(chemistry, sensors=Sensors.ideal(), **settings)


def pulse_ohm(current_a=-3.0, **settings):
    cell = ideal(soc=0.6, **settings)
    rested_v = rest(cell, 1).log.voltage_v[-1]
    return (constant_current(cell, current_a, 5).log.voltage_v[-1] - rested_v) / current_a


def test_counter_and_soc_follow_the_current_over_the_interval_that_ends_at_each_row():
    run = drive_cycle(ideal(), seed=4, dt_s=0.5)
    counted_ah = np.cumsum(run.log.current_a * np.diff(run.log.time_s, prepend=0)) / 3600
    np.testing.assert_allclose(run.log.charge_ah, counted_ah, atol=1e-8)
    np.testing.assert_allclose(run.soc, 1 + counted_ah / 3.0, atol=1e-8)


def test_a_run_does_not_depend_on_how_it_is_split_into_calls():
    currents = np.random.default_rng(0).normal(-1, 2, 300)
    whole, cell = Cell(seed=3).apply(currents), Cell(seed=3)
    split = Recording.join(cell.apply(part) for part in np.split(currents, [1, 7, 200]))
    for column in ("time_s", "current_a", "voltage_v", "temperature_c"):
        np.testing.assert_array_equal(getattr(split.log, column), getattr(whole.log, column))
    assert not np.array_equal(Cell(seed=4).apply(currents).log.voltage_v, whole.log.voltage_v)


@pytest.mark.parametrize("dt_s", [0.01, 7.0, 600.0])
def test_voltage_does_not_depend_on_the_time_step(dt_s):
    ends = [constant_current(ideal(), -3.0, 600, dt_s=step).log for step in (1.0, dt_s)]
    assert ends[1].time_s[-1] == pytest.approx(600)
    assert ends[1].voltage_v[-1] == pytest.approx(ends[0].voltage_v[-1], abs=2e-4)


def test_resistance_rises_in_the_cold_and_falls_at_high_current():
    assert 0.02 < pulse_ohm() < 0.08
    assert pulse_ohm(ambient_c=-10) > 2 * pulse_ohm()
    assert pulse_ohm(-9.0, ambient_c=0) < 0.8 * pulse_ohm(-0.3, ambient_c=0)


def test_rested_voltage_remembers_the_direction_of_the_last_current():
    def rested_v(start, current_a):
        cell = ideal("lfp", soc=start)
        constant_current(cell, current_a, until_soc=0.5)
        return rest(cell, 20_000, dt_s=1000).log.voltage_v[-1]

    assert 0.02 < rested_v(0.2, 0.5) - rested_v(0.8, -0.5) < 0.05


def test_charge_that_diffusion_held_back_returns_after_a_rest():
    cell = ideal()
    hot = constant_current(cell, -9.0).log.temperature_c[-1]
    assert hot > 30
    assert rest(cell, 5000, dt_s=10).log.temperature_c[-1] == pytest.approx(25, abs=0.01)
    assert cell.soc - constant_current(cell, -0.3).soc[-1] > 0.05


def test_a_drain_empties_the_cell_unseen():
    parked = rest(ideal(drain_a=0.001), 30 * 86400, dt_s=600)
    assert parked.soc[-1] == pytest.approx(1 - 0.72 / 3)
    assert not parked.log.current_a.any() and not parked.log.charge_ah.any()
    assert parked.log.voltage_v[-1] < parked.log.voltage_v[0] - 0.15


def test_capacity_fades_with_throughput():
    cell = ideal(fade_per_cycle=0.01)
    log = Recording.join(constant_current(cell, -1.0, dt_s=10) + charge(cell, dt_s=10) for _ in range(10)).log
    cycles = np.abs(np.diff(log.charge_ah, prepend=0)).sum() / 6
    assert cell.capacity_ah == pytest.approx(3 * (1 - 0.01 * cycles))
    assert np.ptp(constant_current(cell, -0.1, dt_s=10).log.charge_ah) == pytest.approx(cell.capacity_ah, rel=0.02)


def test_sensors_add_their_offset_and_noise_and_round_to_their_step():
    current_a = rest(Cell(sensors=Sensors(current_offset_a=0.05, current_noise_a=0.01)), 5000).log.current_a
    assert current_a.mean() == pytest.approx(0.05, abs=5e-4)
    assert current_a.std() == pytest.approx(0.01, rel=0.05)
    np.testing.assert_array_equal(current_a, current_a.round(3))


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("ambient_c", [0, 25])
def test_hppc_goes_from_full_to_cut_off_and_back_within_the_limits(chemistry, ambient_c):
    cell = ideal(chemistry, ambient_c=ambient_c)
    run = hppc(cell)
    assert (run.log.voltage_v.min(), run.log.voltage_v.max()) == pytest.approx(cell.voltage_limits_v, abs=1e-5)
    assert 0 < run.soc.min() < 0.12
    assert run.soc[-1] == pytest.approx(1, abs=0.01)
    assert np.all(np.diff(run.log.time_s) > 0)


def test_drive_cycles_regenerate_differ_by_seed_and_stop_where_told():
    one, other = (drive_cycle(ideal(soc=0.9), seed=seed, until_soc=0.3) for seed in (1, 2))
    assert np.mean(one.log.current_a > 0.1) > 0.1
    assert one.soc[-1] <= 0.3 < one.soc[-2]
    assert not np.allclose(one.log.current_a[:600], other.log.current_a[:600])


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Cell("lead"),
        lambda: Cell(soc=80),
        lambda: Cell().apply([np.nan]),
        lambda: Cell().apply([1, 2], [1.0]),
        lambda: rest(Cell(), 10, dt_s=0),
        lambda: rest(Cell(), 1e15),
        lambda: constant_current(Cell(), 0.0),
        lambda: charge(Cell(drain_a=1.0)),
    ],
)
def test_impossible_or_endless_requests_are_refused(attempt):
    with pytest.raises(InputError):
        attempt()
