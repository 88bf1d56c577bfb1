"""Options, and the saved state. saved_v1.json is a sample of format 1, which every later release must restore."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Estimator

OK, BAD_OPTION, NO_ROOM, DAMAGED, OTHER_VERSION, OTHER_MODEL = range(6)
SAMPLE = json.loads((Path(__file__).parent / "saved_v1.json").read_text())


def resealed(saved, offset, word):
    changed = bytearray(saved[:-4])
    struct.pack_into("<I", changed, offset, word)
    return changed + struct.pack("<I", zlib.crc32(changed))


@pytest.fixture
def used_cell(new_cell, day):
    cell = new_cell(initial_soc=0.875, capacity_ah=2.75)
    cell.run(day[:1003])
    return cell


def test_a_restored_state_goes_on_bit_for_bit_with_its_options(new_cell, day_trials):
    samples = day_trials[1].samples[:9000]
    whole, pieces = new_cell(initial_soc=0.8, capacity_ah=2.7).run(samples), []
    saved = new_cell(initial_soc=0.8, capacity_ah=2.7).save()
    for start in range(0, len(samples), 37):
        cell = new_cell(calibrated=True)
        assert cell.restore(saved + b"\xff" * 9) == OK
        pieces += cell.run(samples[start : start + 37])
        saved = cell.save()
    assert pieces == whole


def test_every_damaged_byte_and_every_cut_is_refused_and_changes_nothing(new_cell, used_cell):
    saved, cell = used_cell.save(), new_cell()
    before = cell.save()
    for at in range(len(saved)):
        assert cell.restore(saved[:at] + bytes([saved[at] ^ 1 << at % 8]) + saved[at + 1 :]) == DAMAGED
        assert cell.restore(saved[:at]) == DAMAGED
    assert cell.restore(b"\xff" * len(saved)) == cell.restore(bytes(len(saved))) == DAMAGED
    assert cell.save() == before


def test_a_sound_crc_does_not_excuse_another_version_model_or_a_wild_index(nmc_model, used_cell):
    saved = used_cell.save()
    assert used_cell.restore(resealed(saved, 4, 2)) == OTHER_VERSION
    assert used_cell.restore(resealed(saved, 12, nmc_model.identity ^ 1)) == OTHER_MODEL
    for name in ("head", "filled", "clock.phase", "lags.knot", "reading.lags.column", "calibration_knot"):
        for index in (1000, 2**32 - 1):
            assert used_cell.restore(resealed(saved, int(SAMPLE["layout"][name].split()[0]), index)) == DAMAGED


def test_saving_needs_room(used_cell):
    length = len(used_cell.save())
    assert (len(used_cell.save(length)), used_cell.save(length - 1)) == (length, b"")


@pytest.mark.parametrize(
    "option", [{"initial_soc": 80}, {"capacity_ah": 0}, {"capacity_ah": np.inf}, {"temperature_c": 298}]
)
def test_a_bad_option_is_refused_and_changes_nothing(used_cell, option):
    before = used_cell.save()
    assert used_cell.init(**option) == BAD_OPTION
    assert used_cell.save() == before


def test_the_sample_of_format_1_is_restored(nmc_model, new_cell, day):
    """It is given today's model's identity, since that model is trained afresh for each run."""
    cell, following = new_cell(), day[1003:1004]
    assert cell.restore(resealed(bytes.fromhex("".join(SAMPLE["bytes"])), 12, nmc_model.identity)) == OK
    got = struct.unpack("<8fI", cell.run(following)[0])
    np.testing.assert_allclose(got, SAMPLE["next_estimate"], atol=0.02)


def test_the_saved_bytes_hold_pythons_state_where_format_1_says(nmc_model, used_cell, day):
    saved, samples = used_cell.save(), day[:1003]
    assert struct.unpack_from("<4s3I", saved) == (b"BSOC", 1, len(saved), nmc_model.identity)
    assert saved[-4:] == struct.pack("<I", zlib.crc32(saved[:-4]))
    estimator = Estimator(nmc_model, 0.875, capacity_ah=2.75)
    estimator.run((samples["tick_ms"] - samples["tick_ms"][0]) / 1000, *(samples[n] for n in samples.dtype.names[1:4]))

    end = 16
    for name, place in SAMPLE["layout"].items():
        offset, kind, count = place.split()
        assert int(offset) == end
        got = np.frombuffer(saved, f"<{kind}", int(count), end)
        end += got.nbytes
        if not name.endswith(("carry", "_ms")):
            wanted = estimator._state[0]["options"] if name in ("initial_soc", "count_scale", "calibrated") else None
            wanted = estimator._state[0] if wanted is None else wanted
            for part in name.removesuffix(".value").split("."):
                wanted = wanted[part]
            wanted = wanted.T[np.tril_indices(len(wanted), -1)] if name.endswith("upper") else np.ravel(wanted)
            np.testing.assert_allclose(got, wanted, rtol=0.01, atol=1e-4, err_msg=name)
    assert end == len(saved) - 4
