from contextlib import nullcontext

import pytest

from bmsstream import InputError
from bmsstream.logs.table.options import parse_options
from bmsstream.wire import scpi

RULES = parse_options({"columns": "voltage,current"}, on_wire=True)
KEITHLEY = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1234567,C30"


@pytest.mark.parametrize(
    "query",
    [
        "MEAS:VOLT?",
        ":measure:scalar:current:dc?",
        "FETC?",
        "MEAS:VOLT?;:MEAS:CURR?",
        "MEAS:VOLT? (@1)",
        "MEAS:ALL? CH1",
    ],
)
def test_measurement_queries_are_allowed(query):
    assert scpi.custom([query], RULES).queries == (query,)


@pytest.mark.parametrize(
    "query",
    [
        "OUTP ON",
        "*RST",
        "*TST?",
        "*CAL?",
        "CAL:PROT:SAVE?",
        "MEAS:VOLT?;OUTP ON",
        "MEAS:VOLT?\nOUTP ON",
        "MEAS:VOLT?\r*RST",
        "MEAS:VOLT?\n",
        "MEAS:VOLT? 10",
        "MEAS:VOLT",
        'READ? "a";*RST',
        "MEAſ:VOLT?",
        "",
    ],
)
def test_anything_that_might_change_the_instrument_is_refused(query):
    with pytest.raises(InputError, match="might change the instrument"):
        scpi.custom(["MEAS:VOLT?", query], RULES)


def test_a_source_meter_is_never_asked_to_measure_nor_to_read_with_its_output_off():
    for instrument in (scpi.custom(["meas:volt?"], RULES), scpi.preset("rigol-dl3000")):
        with pytest.raises(InputError, match="would switch on"):
            instrument.made_safe_for(KEITHLEY)
    for query in ("READ?", "FETC?", "SENS:DATA?"):
        assert scpi.custom([query], RULES).made_safe_for(KEITHLEY).conditions[-1].query == ":OUTP?"


@pytest.mark.parametrize(
    ("identity", "query", "refusal"),
    [
        ("Keysight Technologies,B2901A,MY1,3.4", "READ?", "would trigger"),
        ("Keysight Technologies,B2901A,MY1,3.4", 'FETC? "buffer", READ', None),
        ("Keithley Instruments Inc., Model 2602B, 1, 3.0", "FETC?;:READ?", "would trigger"),
        ("ACME,Supply,1,1.0", "read?", "would trigger"),
        ("ACME,Supply,1,1.0", "MEAS:RES?", None),
        ("YOKOGAWA,GS610,1,1.0", "MEAS?", "would switch on"),
        ("ACME SMU-5 V1.0", "MEAS:VOLT?", "would switch on"),
        ("Keysight Technologies,34465A,MY1,A.02", "READ?", None),
        ("KEITHLEY INSTRUMENTS,MODEL DMM6500,1,1.7", "READ?", None),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2000,1,A20", "MEAS:FRES?", "test current"),
    ],
)
def test_a_query_is_sent_only_to_an_instrument_that_it_cannot_make_drive_the_cell(identity, query, refusal):
    with pytest.raises(InputError, match=refusal) if refusal else nullcontext():
        assert scpi.custom([query], RULES).made_safe_for(identity).queries == (query,)


def test_units_in_a_reply_are_applied_and_checked():
    load = scpi.preset("bk-8600").read
    assert load(["3.700V", "1.500A"])[1:3] == load(["3700 mV", "+1.5E0ADC"])[1:3] == (1.5, 3.7)
    assert load(["1.500A", "3.700V"]).fault == "not_ready"
    assert (
        scpi.custom(["FETC?"], parse_options({"columns": "voltage,current:mA"}, on_wire=True))
        .read(["3.7V,1500mA"])
        .fault
        == "not_ready"
    )
    with pytest.raises(ValueError, match="not a number"):
        load(["3.7X", "1.5"])


def test_keithley_replies_are_read_as_the_instrument_is_set_up():
    k2400, k2450 = scpi.preset("keithley-2400").decode, scpi.preset("keithley-2450").decode
    assert k2400(["VOLT,CURR,RES,TIME,STAT", "+3.7E+00,-1.0E+00,+9.91E+37,12.5,+1.9E+04"])[1:3] == (-1.0, 3.7)
    assert k2400(["VOLT,TIME", "3.7,12.5"]).fault == "not_ready"
    assert k2400(["VOLT,CURR", "9.9E37,1"]).fault == "overflow"
    assert k2450(["VOLT", '"CURR:DC"', "4.2,0.1,7", "VOLT"])[1:3] == (0.1, 4.2)
    assert k2450(["CURR", '"VOLT:DC"', "0.1,4.2,7", "CURR"])[1:3] == (0.1, 4.2)
    assert k2450(["CURR", '"VOLT:DC"', "4.2,0.1,7", "VOLT"]).fault == "not_ready"


def test_only_a_clean_identity_counts_as_one():
    assert all(map(scpi.is_identity, [KEITHLEY, "KORAD-KEL103 V3.30 SN:01234567", "KORADKA3005PV2.0"]))
    for reply in (
        KEITHLEY.replace("MODEL", "MO\xc4EL"),
        "VOLT,CURR,RES,TIME",
        "3.7,1.5,0,12",
        "3.700V",
        "+3.7E+00VDC,+1.5E+00ADC",
        '-113,"Undefined header"',
    ):
        assert not scpi.is_identity(reply)
