"""Each maker's spellings and layout, filled with a simulated test."""

from datetime import datetime, timedelta

import numpy as np
import pytest

# The maker, the lines above the records, a record's pattern, and whether a temperature and a counter are in it.
EXPORTS = [
    (
        "Arbin",
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,Charge_Capacity,"
        "Discharge_Capacity,dV/dt,Aux_Voltage_1(V),Temperature",
        "{n},{t},{unix},{ts},{step},1,{i},{v},{qc},{qd},0,1.1,{c}",
        "temperature counter",
    ),
    (
        "Maccor",
        "Today's Date:\t1 May 2024\tDate of Test:\t1 May 2024, 10:00:00 AM\nProcedure:\tpulse.000\n"
        "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\tDPt Time\tAux #1\t Units\t",
        "{n}\t0\t{step}\t  0d {hms}\t  0d {step_hms}\t{qs}\t0\t{size}\t{v}\t"
        "{letter}\t0\t{date:%m/%d/%Y %X}\t{c}\t C  \t",
        "temperature counter",
    ),
    (
        "Maccor",
        "Today's Date ,1-May-24\nRec,Cycle P,Cycle C,Step,Test Time (sec),Step Time (sec),Capacity,Current,Voltage,MD,"
        "DPT Time,EV Temp,Temp 1",
        "{n},0,1,{step},{t},{ts},{qs},{size},{v},{letter},{date:%d-%b-%y %I:%M:%S %p},20,{c}",
        "temperature counter",
    ),
    (
        "Neware",
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time,DChg. Time\n"
        ",Step Index,Step Number,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),End Voltage(V)\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date,V1(V),T1(?),CPU(?),Aux. Tmax(?)\n"
        "1,0.1,0.2,00:06:40,00:06:40,1,1,Rest,00:03:20,0,3.8,3.8",
        ",,{n},{step_hms},{hms},{i},{v},{qs},{date},0.0,{c},40,50",
        "temperature counter",
    ),
    (
        "Neware",
        "Record Index,Status,JumpTo,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),Relative Time(h:min:s.ms),"
        "Absolute Time",
        "{n},{word},1,1,{step},{ma},{v},{qs_mah},{step_hms}.000,{date}",
        "counter",
    ),
    (
        "plain table",
        "数据序号,工步类型,时间,总时间,电流(A),电压(V),温度(℃)",
        "{n},{chinese},{step_hms},{hms},{size},{v},{c}",
        "temperature",
    ),
    (
        "BioLogic",
        "EC-Lab ASCII FILE\nNb header lines : 5\nNs      0     1     2\n\n"
        "mode\tox/red\tNs\ttime/s\tcontrol/V/mA\tEwe/V\tdq/mA.h\t<I>/mA\t(Q-Qo)/mA.h\tQ charge/discharge/mA.h\t",
        "1\t0\t{step}\t{date:%m/%d/%Y %X}.707\t0\t{v}\t0\t{ma}\t{q_mah}\t0",
        "counter",
    ),
    (
        "Digatron",
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Current#A,Voltage#V,AhAccu#Ah,AhCha#AH,"
        "Tenv#degC,T1#degC",
        "{step},{word},{date}+00:00,{t},{ts},{i},{v},{q},{qc},20,{c}",
        "temperature counter",
    ),
    (
        "Digatron",
        "Batterie;7\n\nSchritt;Zustand;Zeit;Programmdauer;Schrittdauer;AhAkku;Spannung;Strom;Temp13\n"
        ";;;;;[Ah];[V];[A];[°C]",
        "{step};{word};{date:%d.%m.%Y %X};{hms};{step_hms};{q};{v};{i};{c}",
        "temperature counter",
    ),
    (
        "Bitrode",
        'Test Name,pulse\n\n"Total Time, (h:m:s)",Cycle,Loop Counter #1,Step,"Step time, (h:m:s)","Current, A",'
        '"Voltage, V","Amp-Hours, AH","Temperature A1, °C",Mode,Data Acquisition Flag',
        '="{hms}.0",1,1,{step},="{step_hms}.0",{i},{v},{q},{c},{word},',
        "temperature counter",
    ),
    (
        "BaSyTec",
        "~Resultfile from Basytec Battery Test System\n~\n"
        "~Time[h] DataSet DateTime Line Command U[V] I[A] Ah[Ah] T1[°C]",
        "{hours} {n} {date:%d.%m.%Y %X} {step} {word} {v} {i} {q} {c}",
        "temperature counter",
    ),
    (
        "Novonix",
        "[Summary]\nCapacity (Ah): 5\n[End Summary]\n[Data]\nDate and Time, Step Number, Run Time (h), Step Time (h), "
        "Current (A), Potential (V), Capacity (Ah), Circuit Temperature (°C), Temperature (°C)",
        "{date:%m/%d/%Y %I:%M:%S %p}, {step}, {hours}, 0, {i}, {v}, {q}, 40, {c}",
        "temperature counter",
    ),
    (
        "Landt",
        "cell id: ,,,,,,,,,\nchannel_index,step_index,date_time_iso_string,test_time_s,step_time_s,current_A,voltage_V,"
        "discharge_capacity_Ah,charge_capacity_Ah,temperature_1_C,step_name",
        "{n},{step},{date:%m/%d/%Y %X},{t},{ts},{i},{v},{qd},{qc},0,{word},",
        "counter",
    ),
    (
        "Landt",
        "Rec#\tCyc#\tStep\tTest(Sec)\tStep(Sec)\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\tDPt-Time",
        "{n}\t1\t{step}\t{t}\t{ts}\t{qs}\t0\t{i}\t{v}\t{letter}\t0\t{date}",
        "counter",
    ),
    (
        "PEC",
        "Test:,7\nRack,Shelf,Step,Total Time (Hours in hh:mm:ss.xxx),Load On Time (Seconds),Real Time,Voltage (mV),"
        "Current (mA),ReasonCode,Open Circuit Voltage 1 (mV),Station Temperature (°C),Temp (°C),",
        "A,1,{step},{hms}.000,0,{date:%m/%d/%Y %X},{mv},{ma},30,,20,{c},",
        "temperature",
    ),
    (
        "plain table",
        "Time [s],Current [A],Terminal voltage [V],Discharge capacity [A.h],X-averaged cell temperature [K]",
        "{t},{reversed},{v},0,{kelvin}",
        "temperature",
    ),
]


def fields(cell, n):
    t, i, step = cell.t[n], cell.i[n], cell.step[n]
    ts, side = t - 200 * (step - 1), int(np.sign(i))
    date = datetime(2024, 5, 1, 10) + timedelta(seconds=t)
    return {
        **{"n": n + 1, "step": step, "t": t, "ts": ts, "hours": t / 3600, "date": date, "unix": 1.7e9 + t},
        **{"hms": timedelta(seconds=t), "step_hms": timedelta(seconds=ts)},
        **{"i": i, "size": abs(i), "ma": 1e3 * i, "reversed": -i, "v": cell.v[n], "mv": 1e3 * cell.v[n]},
        **{"c": cell.c[n], "kelvin": cell.c[n] + 273.15},
        **{"q": cell.q[n], "q_mah": 1e3 * cell.q[n], "qs": abs(i) * ts / 3600, "qs_mah": abs(i) * ts / 3.6},
        **{"qc": max(i, 0) * ts / 3600, "qd": max(-i, 0) * ts / 3600},
        **{"letter": "RCD"[side], "word": ["Rest", "Charge", "Discharge"][side]},
        **{"chinese": ["搁置", "恒流充电", "恒流放电"][side]},
    }


@pytest.mark.parametrize(("maker", "head", "record", "extras"), EXPORTS, ids=[export[0] for export in EXPORTS])
def test_each_makers_export_gives_the_test(read, cell, is_cell, maker, head, record, extras):
    text = "\r\n".join([head, *(record.format(**fields(cell, n)) for n in range(160))])
    log = is_cell(read(text.encode("gbk" if "电" in head else "cp1252")))
    assert log.reading.maker == maker
    assert log.temperature_c == (pytest.approx(cell.c) if "temperature" in extras else None)
    assert log.charge_ah == (pytest.approx(cell.q) if "counter" in extras else None)
