import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from bmsstream.cli import main
from firmware_sim import String, drive_cycle

# A BMS unlike the virtual cycler: big-endian current with an offset, mV, kelvin, an extended identifier, and a charger.
DBC = """VERSION ""
NS_ :
BS_:
BU_: BMS
BO_ 256 Pack: 8 BMS
 SG_ PackCurrent : 7|16@0+ (0.01,-300) [-300|300] "A" X
 SG_ PackVoltage : 23|16@0+ (0.01,0) [0|0] "V" X
 SG_ ChargeCurrentLimit : 39|16@0+ (0.1,0) [0|0] "A" X
 SG_ SOC : 55|8@0+ (0.5,0) [0|100] "%" X
BO_ 2566844672 Cells: 5 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" X
 SG_ CellVoltage_1 m0 : 8|16@1+ (1,0) [0|0] "mV" X
 SG_ CellVoltage_2 m0 : 24|16@1+ (1,0) [0|0] "mV" X
 SG_ CellVoltage_3 m1 : 8|16@1+ (1,0) [0|0] "mV" X
 SG_ CellVoltage_4 m1 : 24|16@1+ (1,0) [0|0] "mV" X
BO_ 258 Heat: 8 BMS
 SG_ CellTemp1 : 0|16@1+ (0.1,0) [0|0] "K" X
 SG_ CellTemp2 : 16|16@1+ (0.1,0) [0|0] "K" X
 SG_ CellTemp3 : 32|16@1+ (0.1,0) [0|0] "K" X
 SG_ CellTemp4 : 48|16@1+ (0.1,0) [0|0] "K" X
VAL_ 2566844672 CellVoltage_2 65535 "SNA" ;
"""


@pytest.fixture(autouse=True)
def can():
    pytest.importorskip("cantools", reason="it needs the extra `can`")
    return pytest.importorskip("can", reason="it needs the extra `can`")


@pytest.fixture(scope="session")
def model_file(nmc_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "cell.json"
    nmc_model.save(path)
    return str(path)


@pytest.fixture(scope="session")
def string():
    """Four simulated cells, rounded to the steps of the DBC file above."""
    log = drive_cycle(String(4, soc=0.9, ambient_c=15, ambient_spread_c=20), 200, seed=1).log
    rounded = {"current_a": 2, "cell_voltage_v": 3, "cell_temperature_c": 1}
    return replace(log, **{name: np.round(getattr(log, name), digits) for name, digits in rounded.items()})


@dataclass
class Bms:
    """Makes frames for the DBC file above, and runs commands in a folder that holds it as bms.dbc."""

    can: object
    capsys: object
    model: str
    out: str = ""
    err: str = ""

    def frame(self, time_s, identifier, data):
        options = {"arbitration_id": identifier, "is_extended_id": identifier > 0x7FF, "channel": 0}
        return self.can.Message(timestamp=float(time_s), data=data, **options)

    def current(self, time_s, amps):
        return self.frame(time_s, 0x100, round((amps + 300) * 100).to_bytes(2, "big") + bytes(6))

    def cells(self, time_s, volts=(3.7, 3.71, 3.72, 3.73)):
        raw = np.round(np.multiply(volts, 1000)).astype("<u2").reshape(-1, 2)
        return [self.frame(time_s + k / 1000, 0x18FEF100, bytes([k]) + pair.tobytes()) for k, pair in enumerate(raw)]

    def heat(self, time_s, kelvin):
        return self.frame(time_s, 0x102, np.round(np.multiply(kelvin, 10)).astype("<u2").tobytes())

    def frames(self, log):
        samples = zip(
            log.time_s - log.time_s[0], log.current_a, log.cell_voltage_v, log.cell_temperature_c, strict=True
        )
        return [
            frame
            for time_s, amps, volts, celsius in samples
            for frame in (
                self.current(time_s, amps),
                self.heat(time_s, celsius + 273),
                *self.cells(time_s + 0.002, volts),
            )
        ]

    def csv(self, log):
        """The same samples, in the same units."""
        names = [f"cell{n}_{field}" for field in ("mv", "temp_k") for n in range(1, 5)]
        columns = log.time_s - log.time_s[0], log.current_a, log.cell_voltage_v * 1000, log.cell_temperature_c + 273
        header = ",".join(["time_s,current_a", *names])
        np.savetxt("same.csv", np.column_stack(columns), "%.10g", ",", header=header, comments="")
        return "same.csv"

    def trace(self, frames, name="trace.log"):
        with self.can.Logger(name) as logger:
            for frame in sorted(frames, key=lambda frame: frame.timestamp):
                logger.on_message_received(frame)
        return name

    def edit_dbc(self, old, new):
        Path("bms.dbc").write_text(DBC.replace(old, new), encoding="cp1252")

    def command(self, *words):
        status = main(list(map(str, words)))
        self.out, self.err = self.capsys.readouterr()
        return status

    def output(self, *words):
        assert self.command("run", self.model, *words) == 0, self.err
        return self.out

    def wait_for(self, condition):
        end_s = time.monotonic() + 30
        while not (result := condition()):
            assert time.monotonic() < end_s
            time.sleep(0.01)
        return result


@pytest.fixture
def bms(can, capsys, model_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bms.dbc").write_text(DBC)
    return Bms(can, capsys, model_file)
