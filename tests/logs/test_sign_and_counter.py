import numpy as np
import pytest

from bmsstream import InputError

PLAIN = "Time (s),Current (A),Voltage (V)"


def test_discharge_positive_is_found_said_and_can_be_overridden(read, table, cell, is_cell):
    text = table(PLAIN, cell.t, -cell.i, cell.v)
    assert "--charge-positive" in is_cell(read(text)).notes[0]
    assert is_cell(read(text, discharge_positive=True)).notes == ()
    overridden = read(text, discharge_positive=False)
    np.testing.assert_array_equal(overridden.current_a, -cell.i)
    assert "as if its sign were reversed" in overridden.notes[0]


def test_battery_data_format_is_never_flipped(read, table, cell):
    log = read(table("Test Time / s,Current / A,Voltage / V", cell.t, -cell.i, cell.v))
    np.testing.assert_array_equal(log.current_a, -cell.i)
    assert "as if its sign were reversed" in log.notes[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constant_current_shows_its_sign_by_the_drift_of_the_voltage(read, table, cell, sign):
    assert (read(table(PLAIN, cell.t, [sign] * 160, 4.1 - cell.t / 2000)).current_a == -1).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_voltage_that_answers_a_row_late_still_shows_the_sign(read, table, cell, sign):
    np.testing.assert_array_equal(read(table(PLAIN, cell.t, sign * cell.i, np.roll(cell.v, 1))).current_a, cell.i)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_flips_nothing(read, table, seed):
    noise = np.random.default_rng(seed).normal(0, 0.003, (2, 500))
    log = read(table(PLAIN, range(500), noise[0], 3.7 + noise[1]))
    np.testing.assert_array_equal(log.current_a, noise[0])
    assert "does not show" in log.notes[0]


@pytest.mark.parametrize(
    "words",
    [
        "R D C",
        "Rest CC_DChg CCCV_Chg",
        "PAU DCH CHA",
        "REST DCHG CHRG",
        "R D_CC C_CC",
        "pause Entladen Laden",
        "0 -1 1",
    ],
)
@pytest.mark.parametrize("logged", [np.abs, np.negative, np.positive])
def test_a_state_column_gives_the_direction(read, table, cell, is_cell, words, logged):
    rest, discharge, charge = words.split()
    states = np.select([cell.i < 0, cell.i > 0], [discharge, charge], rest)
    options = {"columns": "state=State"} if rest == "0" else {}
    is_cell(read(table(f"{PLAIN},State", cell.t, logged(cell.i), cell.v, states), **options))


def test_regeneration_within_a_discharge_step_keeps_its_sign(read, table, cell, is_cell):
    is_cell(read(table(f"{PLAIN},Mode", cell.t, cell.i, cell.v, ["DCHG"] * 160)))


def test_unsigned_current_with_nothing_to_sign_it_is_refused(read, table, cell):
    with pytest.raises(InputError, match="--columns state=NAME"):
        read(table(PLAIN, cell.t, abs(cell.i), cell.v))


def per_step(cell, values):
    return values - np.concatenate([[0], values[19::20]])[cell.step - 1]


COUNTERS = {
    "net": lambda cell: ("Capacity (Ah)", cell.q + 1.5),
    "net in mAh": lambda cell: ("(Q-Qo)/mA.h", cell.q * 1e3),
    "unmarked mAh": lambda cell: ("Capacity", cell.q * 1e3),
    "discharge positive": lambda cell: ("Ah", -cell.q),
    "signed by step": lambda cell: ("Capacity (Ah)", per_step(cell, cell.q)),
    "unsigned by step": lambda cell: ("Amp-hr", abs(per_step(cell, cell.q))),
    "throughput": lambda cell: ("Capacity (Ah)", np.cumsum(abs(cell.i)) / 360),
    "pair": lambda cell: (
        "Charge_Capacity(Ah),Discharge_Capacity(Ah)",
        *(np.cumsum(np.maximum(s * cell.i, 0)) / 360 for s in (1, -1)),
    ),
    "pair by step": lambda cell: (
        "Chg. Cap.(Ah),DChg. Cap.(Ah)",
        *(np.maximum(s * per_step(cell, cell.q), 0) for s in (1, -1)),
    ),
}


@pytest.mark.parametrize("kind", COUNTERS)
@pytest.mark.parametrize("sign", [1, -1])
def test_any_counter_becomes_net_charge_signed_like_the_current(read, table, cell, is_cell, kind, sign):
    labels, *columns = COUNTERS[kind](cell)
    log = is_cell(read(table(f"{PLAIN},{labels}", cell.t, sign * cell.i, cell.v, *columns)))
    np.testing.assert_allclose(log.charge_ah, cell.q, atol=1e-12)


def test_a_pair_of_counters_signs_an_unsigned_current(read, table, cell, is_cell):
    labels, *columns = COUNTERS["pair"](cell)
    is_cell(read(table(f"{PLAIN},{labels}", cell.t, abs(cell.i), cell.v, *columns)))


def test_a_counter_keeps_the_charge_of_rows_that_the_log_leaves_out(read, table, cell):
    rows = cell.step != 6
    log = read(table(f"{PLAIN},Ah", cell.t[rows], cell.i[rows], cell.v[rows], cell.q[rows] + 2))
    np.testing.assert_allclose(log.charge_ah, cell.q[rows], atol=1e-12)


@pytest.mark.parametrize("scale", [0, 40])
def test_a_column_that_does_not_count_charge_is_not_used(read, table, cell, scale):
    log = read(table(f"{PLAIN},Capacity", cell.t, cell.i, cell.v, 100 + scale * cell.q))
    assert log.charge_ah is None and "is not used" in log.notes[0]


@pytest.mark.parametrize("dead_v", [0.0, 0.02, -1.0, 65.535])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_few_dead_voltages_have_no_say_in_the_sign(read, table, dead_v, sign):
    rows = np.arange(300)
    current_a, voltage_v = np.where(rows < 10, 0.0, -3.0), np.round(np.where(rows < 10, 4.08, 4.0) - rows / 2000, 4)
    dead = [100, 101, 150, 200, 201, 250]
    current_a[dead], voltage_v[dead] = 0.0, dead_v
    log = read(table("t/s,I/A,U/V", rows, sign * current_a, voltage_v))
    np.testing.assert_array_equal([log.current_a, log.voltage_v], [current_a, voltage_v])
