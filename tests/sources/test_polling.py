"""Polling must never drive the cell. The instruments are mocks on a loopback socket."""

import contextlib
import socket
import threading
import time

import pytest

from bmsstream import InputError
from bmsstream.sources import open_source, polling

POINT = "+3.700000E+00,-1.000000E+00,+9.910000E+37,+1.250000E+01,+1.946000E+04"
K2400 = {
    "*IDN?": "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1234567,C30",
    "FORM:ELEM?": "VOLT,CURR,RES,TIME,STAT",
    "SOUR:FUNC?": "CURR",
    "SENS:FUNC?": '"VOLT:DC","CURR:DC"',
    "SOUR:VOLT:MODE?": "FIX",
    "SOUR:CURR:MODE?": "FIX",
    "ARM:COUN?": "1",
    "TRIG:COUN?": "1",
    "SOUR:VOLT?": "0.000000E+00",
    "SOUR:VOLT:TRIG?": "0.000000E+00",
    "SOUR:CURR?": "-1.000000E+00",
    "SOUR:CURR:TRIG?": "-1.000000E+00",
    "SOUR:CLE:AUTO?": "0",
    "SOUR:FUNC:SHAP?": "DC",
    "OUTP?": "1",
    "READ?": POINT,
    "FETC?": POINT,
}
K2430 = K2400 | {"*IDN?": K2400["*IDN?"].replace("2400", "2430")}
K2450 = {
    "*IDN?": "KEITHLEY INSTRUMENTS,MODEL 2450,04096218,1.7.12b",
    "*LANG?": "SCPI",
    "TRIG:STAT?": "IDLE;IDLE;9",
    "OUTP?": "1",
    "SOUR:FUNC?": "CURR",
    "SENS:FUNC?": '"VOLT:DC"',
    "READ?": "-1.0,3.7,12.5",
}
KORAD = {"*IDN?": "KORAD-KEL103 V3.30 SN:01234567", "MEAS:VOLT?": "3.700V", "MEAS:CURR?": "1.500A", "FETC?": "3.7,0"}
PRESET = {"instrument": "keithley-2400"}
READ, FETCH = ({"queries": [query], "columns": "voltage,current,-,-,-"} for query in ("READ?", "FETC?"))
MEASURE = {"queries": [":MEAS:VOLT?", ":MEAS:CURR?"], "columns": "voltage,current"}


class Bench:
    """An instrument that gives `answers`, each a text or a function, and the source that polls it."""

    def __init__(self, stack, answers, options):
        self.answers, self.asked, self.samples = dict(answers), [], []
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=self.serve, args=[server], daemon=True).start()
        name = f"socket://127.0.0.1:{server.getsockname()[1]}"
        self.source = stack.enter_context(open_source(name, poll_s=0.001, reconnect_s=0, **options))

    def serve(self, server):
        with contextlib.suppress(OSError), server.accept()[0] as peer, peer.makefile("r") as lines:
            for line in lines:
                queries = [part.split()[0].lstrip(":") for part in line.split(";")]
                self.asked += queries
                if all(answers := [self.answers.get(query) for query in queries]):
                    peer.sendall(";".join(one() if callable(one) else one for one in answers).encode() + b"\n")

    def run_until(self, is_done):
        deadline_s = time.monotonic() + 10
        while not is_done():
            assert time.monotonic() < deadline_s, (self.source.faults, self.source.messages())
            batch = self.source.read(0.01)
            self.samples += zip(batch.current_a, batch.voltage_v, strict=True)

    def run_until_faults(self, kind, count=3):
        self.run_until(lambda: self.source.faults.get(kind, 0) >= count)


@pytest.fixture
def bench():
    with contextlib.ExitStack() as stack:
        yield lambda answers, options: Bench(stack, answers, options)


@pytest.mark.parametrize(
    ("answers", "options", "query", "answer"),
    [
        *(
            (K2400, options, *setting)
            for options in (PRESET, READ)
            for setting in [
                ("SOUR:VOLT:MODE?", "SWE"),
                ("SOUR:CURR:MODE?", "LIST"),
                ("SOUR:FUNC?", "MEM"),
                ("TRIG:COUN?", "10"),
                ("ARM:COUN?", "+9.900000E+37"),
                ("SOUR:VOLT:TRIG?", "2.100000E+01"),
                ("SOUR:CURR:TRIG?", "1.000000E+00"),
                ("SENS:FUNC?", '"VOLT:DC","RES"'),
                ("SOUR:CLE:AUTO?", "1"),
                ("OUTP?", "0"),
            ]
        ),
        (K2430, PRESET, "SOUR:FUNC:SHAP?", "PULS"),
        (K2450, {"instrument": "keithley-2450"}, "TRIG:STAT?", "RUNNING;RUNNING;3"),
        (K2400 | {"*IDN?": "GW Instek,GSM-20H10,1,V1.0"}, PRESET, "SOUR:VOLT:MODE?", "SWE"),
        (K2400, FETCH, "OUTP?", "0"),
    ],
)
def test_a_source_meter_is_read_only_while_that_just_measures(bench, answers, options, query, answer):
    rig = bench(answers | {query: answer}, options)

    def readings():
        return rig.asked.count("READ?") + rig.asked.count("FETC?")

    rig.run_until_faults("not_ready")
    assert readings() == 0 and answer in rig.source.messages()[0]
    rig.answers[query] = answers[query]
    rig.run_until(lambda: rig.samples)
    assert set(rig.samples) == {(-1.0, 3.7)}
    rig.answers[query] = answer
    before = readings()
    rig.run_until_faults("not_ready", rig.source.faults["not_ready"] + 3)
    assert readings() <= before + 1  # a poll may have been under way


def test_an_unanswered_check_holds_the_reading_back(bench, monkeypatch):
    monkeypatch.setattr(polling, "REPLY_S", 0.05)
    rig = bench(K2400 | {"ARM:COUN?": None}, PRESET)
    rig.run_until_faults("no_reply")
    assert "READ?" not in rig.asked


@pytest.mark.parametrize("options", [PRESET, READ], ids=["preset", "query"])
@pytest.mark.parametrize(("points", "late_s"), [(2, 0), (2500, 0), (5, 0.5)])
def test_a_reply_of_several_points_ends_the_run(bench, monkeypatch, options, points, late_s):
    monkeypatch.setattr(polling, "REPLY_S", 0.3)
    rig = bench(K2400 | {"READ?": lambda: time.sleep(late_s) or ",".join([POINT] * points)}, options)
    with pytest.raises(InputError, match=r"socket://.*several points"):
        rig.run_until(lambda: False)
    assert rig.asked.count("READ?") == 1 and not rig.samples


@pytest.mark.parametrize("language", ["SCPI2400", "TSP"])
@pytest.mark.parametrize("options", [{"instrument": "keithley-2450"}, PRESET, READ, FETCH])
def test_a_2450_in_another_command_set_is_refused(bench, options, language):
    rig = bench(K2400 | K2450 | {"*LANG?": language}, options)
    with pytest.raises(InputError, match=f"answers {language}.*front panel"):
        rig.run_until(lambda: False)
    assert rig.asked == ["*IDN?", "*LANG?"]


@pytest.mark.parametrize("first", ["boot v1.2", K2400["*IDN?"].replace("MODEL", "MOD%L")])
def test_a_banner_or_a_garbled_name_does_not_hide_a_source_meter(bench, first):
    names = iter([first])
    rig = bench({"*IDN?": lambda: next(names, K2400["*IDN?"])}, MEASURE)
    with pytest.raises(InputError, match="source meter"):
        rig.run_until(lambda: False)
    assert set(rig.asked) == {"*IDN?"}


def test_an_identity_without_commas_and_replies_with_units_are_read(bench):
    rig = bench(KORAD, MEASURE)
    rig.run_until(lambda: len(rig.samples) > 20)
    assert set(rig.samples) == {(1.5, 3.7)} and not rig.source.faults


def test_a_source_meters_old_reading_is_reported_and_skipped_until_a_new_one_comes(bench):
    rig = bench(K2400, FETCH)
    rig.run_until_faults("stale", 20)
    rig.answers["FETC?"] = POINT.replace("3.7", "3.6")
    rig.run_until(lambda: (-1.0, 3.6) in rig.samples)
    assert rig.samples.count((-1.0, 3.7)) == 1 and "has not changed" in rig.source.messages()[0]


@pytest.mark.parametrize("options", [MEASURE, {"queries": ["FETC?"], "columns": "voltage,current"}])
def test_another_instruments_unchanging_reading_is_reported_once_and_kept(bench, options, monkeypatch):
    monkeypatch.setattr(polling, "_STALE_MEASUREMENTS", 20)
    rig = bench(KORAD, options)
    rig.run_until(lambda: len(rig.samples) > 40)
    assert rig.source.faults == {"stale": 1}
