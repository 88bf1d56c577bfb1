import numpy as np
import pytest

from bmsstream import InputError, read_log


@pytest.mark.parametrize(
    ("header", "per_s", "per_a", "per_v"),
    [
        ("Test Time / s;Current / A;Voltage / V", 1, 1, 1),
        ("test_time_second;current_ampere;voltage_volt", 1, 1, 1),
        ("Time [min];I[A];U[V]", 1 / 60, 1, 1),
        ("time/s;<I>/mA;<Ewe>/V", 1, 1e3, 1),
        ("TIME (MS);CURRENT (MA);VOLTAGE (MV)", 1e3, 1e3, 1e3),
        ("~Time[h];I[mA];U[mV]", 1 / 3600, 1e3, 1e3),
        ("Test (Sec);Amps;Volts", 1, 1, 1),
        ("TestTime/Sec;Current/µA;Voltage/V", 1, 1e6, 1),
        ("Total Time, S;Current, A;Voltage, V", 1, 1, 1),
        ("Program Duration#s;Current#A;Voltage#V", 1, 1, 1),
        ("timeMs;currentmA;voltageV", 1e3, 1e3, 1),
        ("t_ms;i_ma;v_mv", 1e3, 1e3, 1e3),
        ("t;i;v", 1, 1, 1),
        ("millis;mA;mV", 1e3, 1e3, 1e3),
        ("Zeit in h;Strom in mA;Spannung in V", 1 / 3600, 1e3, 1),
        ("测试时间(s);电流(mA);电压(V)", 1, 1e3, 1),
        ("Time;Current_measured;Voltage_measured", 1, 1, 1),
        ("Elapsed time (hours);Shunt current (mA);Pack_Voltage_mV", 1 / 3600, 1e3, 1e3),
        ("Time;Current;Voltage\n[min];[mA];[mV]", 1 / 60, 1e3, 1e3),
        ("Time;Current;Voltage\nms;mA;V", 1e3, 1e3, 1),
        ("timestamp_ms;current_mA;voltage_V", 1e3, 1e3, 1),
    ],
)
def test_headers_give_columns_and_units(read, table, cell, is_cell, header, per_s, per_a, per_v):
    is_cell(read(table(header, cell.t * per_s, cell.i * per_a, cell.v * per_v, separator=";")))


@pytest.mark.parametrize("columns", ["time=1,current=2,voltage=3", "time,current,voltage"])
@pytest.mark.parametrize(
    ("header", "per_s", "per_a", "per_v"),
    [
        ("mS;mA;mV", 1e3, 1e3, 1e3),
        ("#mSec;uA;mVolts", 1e3, 1e6, 1e3),
        ("timemS;CurrentuA;U_V", 1e3, 1e6, 1),
        ("milliSeconds;kA;V vs Li (mV)", 1e3, 1e-3, 1e3),
    ],
)
def test_a_chosen_column_keeps_its_units_prefix(read, table, cell, is_cell, columns, header, per_s, per_a, per_v):
    is_cell(read(table(header, cell.t * per_s, cell.i * per_a, cell.v * per_v, separator=";"), columns=columns))


@pytest.mark.parametrize(
    ("label", "times", "plus"),
    [("T", 1, 0), ("T1[°C]", 1, 0), ("Temp (K)", 1, 273.15), ("temp_F", 1.8, 32), ("Temperature", 1, 273.15),
     ("T1(?)", 1, 0), ("Temperature(℃)", 1, 0), ("Aux_Temperature_1 (C)", 1, 0), ("LogTemp001", 1, 0)],
)  # fmt: skip
def test_temperature_is_in_celsius_and_the_cell_wins_over_the_chamber(read, table, cell, label, times, plus):
    header = f"t,I,V,Chamber Temperature (C),{label}"
    log = read(table(header, cell.t, cell.i, cell.v, 0 * cell.c + 20, cell.c * times + plus))
    np.testing.assert_allclose(log.temperature_c, cell.c)


def test_an_absent_sensor_is_passed_over(read, table, cell):
    units, dead = ["C"] * 160, [-2501.7] * 160
    header = "Rec#,Cyc#,TestTime,Amps,Volts,Aux #1, Units,Aux #2, Units"
    log = read(table(header, range(160), cell.step, cell.t, cell.i, cell.v, dead, units, cell.c, units))
    np.testing.assert_array_equal(log.temperature_c, cell.c)
    assert "absent sensor" in log.notes[0]


def test_settings_limits_and_step_time_do_not_displace_measurements(read, table, cell, is_cell):
    header = "Step Time (s),Set Current (A),Max Voltage (V),dV/dt (V/s),Voltage (V),Current (A),Test Time (s)"
    is_cell(read(table(header, cell.t % 7, cell.c, cell.c, cell.c, cell.v, cell.i, cell.t)))


@pytest.mark.parametrize(
    ("header", "remedy", "options"),
    [
        ("Time,Current,Voltage 1,Voltage 2", "--columns voltage=3", {"columns": "voltage=voltage 1"}),
        ("Time,Current (C-rate),Voltage,x", "--units current=", {"units": "current=A"}),
        ("a,b,c,d", "--columns", {"columns": "time,current,voltage"}),
        ("Time,Load,Voltage,x", "--columns current=NAME", {"columns": {"current": "Load"}}),
        ("a,b,c,d", "--columns", {"columns": "time=a:s,current=2,voltage=c:V"}),
        ('Time,"Load, A",Voltage,x', "--columns", {"columns": "current=Load, A,voltage=Voltage"}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, table, cell, is_cell, header, remedy, options):
    text = table(header, cell.t, cell.i, cell.v, cell.c)
    with pytest.raises(InputError, match=f"log.csv: .*{remedy}"):
        read(text)
    is_cell(read(text, **options))


def test_unmarked_millivolts_leave_the_current_in_doubt(read, table, cell, is_cell):
    text = table("time,current,voltage", cell.t, cell.i * 1e3, cell.v * 1e3)
    with pytest.raises(InputError, match="--units mV,mA"):
        read(text)
    is_cell(read(text, units="mV,mA"))


def test_dates_show_the_unit_of_an_unmarked_time(read, table, cell, is_cell):
    dates = np.datetime64("2024-05-01T10:00:00") + cell.t.astype(int)
    is_cell(read(table("Test Time,Date Time,Current,Voltage", cell.t / 60, dates, cell.i, cell.v)))


def test_a_file_without_a_header_is_the_wire_format_only_if_its_values_fit(read, table, cell, is_cell):
    log = is_cell(read(table("# from the rig", cell.t, cell.i, cell.v, cell.c)))
    assert log.temperature_c[-1] == cell.c[-1] and "no header" in log.notes[0]
    other = table("", cell.t * 1e3, cell.v, cell.step, cell.step, cell.i * 1e3)
    for text in (other, table("", cell.t, cell.v, cell.i)):
        with pytest.raises(InputError, match=r"no header.*--columns"):
            read(text)
    is_cell(read(other, columns="time:ms,voltage,-,-,current_ma"))


@pytest.mark.parametrize(
    "options",
    [{"columns": "time,current"}, {"columns": "time,wind,voltage"}, {"columns": "time,current=I"},
     {"columns": "current=9"}, {"columns": "current=Nope"}, {"columns": "-,-,-,time,current,voltage"},
     {"units": "current=mV"}, {"units": "furlong"}, {"decimal": "dot"}, {"date_order": "x"}, {"encoding": "x"},
     ],
)  # fmt: skip
def test_a_bad_option_is_refused_by_name(read, table, cell, options):
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')}"):
        read(table("t,I,V", cell.t, cell.i, cell.v), **options)


@pytest.mark.parametrize("repeats", [1, 30])
def test_our_own_output_comes_back_as_logged_to_the_last_bit(read, table, repeats):
    header = (
        "time_s,current_a,voltage_v,temperature_c,soc,soc_sigma,soc_modal,soc_ekf,soc_coulomb,voltage_model_v,"
        "capacity_ah,current_offset_a,flags"
    )
    time_s = [0.1 + 0.2, 100, 200, 0, 1, 2, np.nan, np.inf, 1e300] * repeats
    current_a = [0, 2 / 3, 2 / 3, 0, -0.0, np.inf, np.nan, 5e-324, 1.234] * repeats
    voltage_v = [3.712, 3.5, 3.5, 3.712, 3.712, -np.inf, np.nan, 3 + 1e-15, 3.6] * repeats
    log = read(table(header, time_s, current_a, voltage_v, ["", "nan", ""] * 3 * repeats, *[[2] * 9 * repeats] * 9))
    assert (
        np.array([log.time_s, log.current_a, log.voltage_v]).tobytes()
        == np.array([time_s, current_a, voltage_v]).tobytes()
    )
    assert log.temperature_c is None and log.charge_ah is None


@pytest.mark.parametrize(("header", "value"), [("V vs Li (mV)", 3700), ("V vs. Li/Li+ [mV]", 3700), ("V vs Li", 3.7)])
def test_a_reference_electrode_in_the_header_does_not_hide_the_unit(tmp_path, header, value):
    (tmp_path / "log.csv").write_text(f"Time (s),Current (A),{header}\n0,0,{value}\n1,0,{value}\n")
    assert read_log(tmp_path / "log.csv").voltage_v == pytest.approx([3.7, 3.7])
