"""Options, and the saved state. saved_v*.json are samples of each format, which every later release must restore."""

import functools
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Estimator
from bmsstream.cexport.calls import BAD_OPTION, DAMAGED, OK, OTHER_MODEL, OTHER_VERSION
from bmsstream.cexport.former import words_of
from bmsstream.cexport.saved import writing
from bmsstream.cexport.trials import Trial
from bmsstream.files import checksum
from bmsstream.runtime.state import Cell
from firmware_sim.boards.boards import Firmware

SAMPLES = {version: json.loads((Path(__file__).parent / f"saved_v{version}.json").read_text()) for version in (1, 2, 3)}
SAMPLE = SAMPLES[3]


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
    assert used_cell.restore(resealed(saved, 4, 4)) == OTHER_VERSION
    assert used_cell.restore(resealed(saved, 12, nmc_model.identity ^ 1)) == OTHER_MODEL
    for name in ("buffer.head", "buffer.filled", "clock.phase", "lags.column", "lifting.column", "filter.turn"):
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


def released(version, model):
    """It is given today's model's identity, since that model is trained afresh for each run."""
    return resealed(bytes.fromhex("".join(SAMPLES[version]["bytes"])), 12, model.identity)


@pytest.mark.parametrize("version", SAMPLES)
def test_the_sample_of_each_format_is_restored(nmc_model, new_cell, day, version):
    cell, following = new_cell(), day[1003:1004]
    assert cell.restore(released(version, nmc_model)) == OK
    got = struct.unpack("<8fI", cell.run(following)[0])
    np.testing.assert_allclose(got, SAMPLES[version]["next_estimate"], atol=0.02)


def as_document(saved, estimator):
    """Bytes of format 1 as Python's state of that format, and their last tick."""
    former = {}
    for name, place in SAMPLES[1]["layout"].items():
        offset, kind, count = place.split()
        *sections, member = name.removesuffix(".value").split(".")
        values = np.frombuffer(saved, f"<{kind}", int(count), int(offset)).tolist()
        if member != "carry":
            section = functools.reduce(lambda at, key: at.setdefault(key, {}), sections, former)
            section[member] = values if len(values) > 1 else values[0]
    former["options"] = {name: former[name] for name in ("initial_soc", "count_scale", "calibrated")}
    clock = former["clock"]
    last_ms, _, clock["second_us"] = clock.pop("last_ms"), clock.pop("stray_ms"), 1000 * clock.pop("second_ms")
    return estimator.get_state() | {"format_version": 1, "checksum": checksum(former), "fields": former}, last_ms


@pytest.mark.parametrize("is_same_model", [True, False])
@pytest.mark.parametrize("kind", ["brief", "format 1", "present"])
def test_a_state_is_carried_over_as_in_python(nmc_model, new_cell, used_cell, day, kind, is_same_model):
    def run(estimator, samples):
        time_s = (samples["tick_ms"] - samples["tick_ms"][0]) / 1000
        return np.transpose(estimator.run(time_s, *(samples[n] for n in samples.dtype.names[1:4])))

    before, after, cell = Estimator(nmc_model, 0.875, capacity_ah=2.75), Estimator(nmc_model), new_cell()
    run(before, day[:1003])
    saved = {"brief": used_cell.save_brief(), "format 1": released(1, nmc_model), "present": used_cell.save()}[kind]
    document = as_document(saved, before)[0] if kind == "format 1" else before.get_state()
    identity = nmc_model.identity ^ (not is_same_model)
    assert cell.carry_over(resealed(saved, 4 if kind == "brief" else 12, identity)) == OK
    after.carry_over(document | {"model": f"{identity:08x}"})
    got = np.array([struct.unpack("<8fI", result) for result in cell.run(day[1003:1300])])
    np.testing.assert_allclose(got, run(after, day[1003:1300]), atol=1e-4)
    assert 2.6 < got[0, 6] < 2.8 < 0.95 * nmc_model.capacity_ah


def test_the_sample_of_the_brief_format_is_carried_over(nmc_model, firmware, day):
    sample = json.loads((Path(__file__).parent / "saved_brief_v1.json").read_text())
    requests = [*writing(bytes.fromhex("".join(sample["bytes"]))), ("carry_over",), ("health",)]
    replay = firmware("host").replay(Trial("brief", day[1003:1004], {}, {0: requests}))
    carried, health = replay.results[len(requests) - 1 : len(requests) + 1]
    assert carried[0] == OK and health[4] == pytest.approx(sample["cycles"])
    for name in ("soc", "capacity_ah", "current_offset_a"):
        assert getattr(replay.estimates, name)[0] == pytest.approx(sample[name], abs=1e-3), name


def test_every_damaged_byte_and_every_cut_of_a_brief_state_is_refused(new_cell, used_cell):
    saved, cell = used_cell.save_brief(), new_cell()
    before = cell.save()
    for at in range(len(saved)):
        status = cell.carry_over(saved[:at] + bytes([saved[at] ^ 1 << at % 8]) + saved[at + 1 :])
        assert (status, cell.carry_over(saved[:at])) == (OTHER_VERSION if at == 3 else DAMAGED, DAMAGED)
    assert cell.save() == before


def test_a_state_of_format_1_goes_on_as_it_does_in_python(nmc_model, new_cell, day):
    saved, cell, estimator, following = released(1, nmc_model), new_cell(), Estimator(nmc_model), day[1003:1600]
    document, last_ms = as_document(saved, estimator)
    estimator.set_state(document)
    wanted = estimator.run((following["tick_ms"] - last_ms) / 1000, *(following[n] for n in following.dtype.names[1:4]))

    assert cell.restore(saved) == OK
    got = np.array([struct.unpack("<8fI", result) for result in cell.run(following)])
    np.testing.assert_allclose(got, np.transpose(wanted), atol=1e-4)
    for name in ("head", "filled", "clock.phase", "clock.second_ms", "clock.strays"):
        assert cell.restore(resealed(saved, int(SAMPLES[1]["layout"][name].split()[0]), 1000)) == DAMAGED


def test_the_sample_of_the_present_format_lists_todays_words():
    """Once a format is released, a change of the state's struct needs a new one, and a migration."""
    listed = []
    for name, place in SAMPLE["layout"].items():
        count = int(place.split()[2])
        listed += [name] if count == 1 else [f"{name}.{k}" for k in range(count)]
    assert listed == list(words_of(Cell))


def test_the_saved_bytes_hold_pythons_state_where_the_sample_says(nmc_model, used_cell, day):
    saved, samples = used_cell.save(), day[:1003]
    assert struct.unpack_from("<4s3I", saved) == (b"BSOC", 3, len(saved), nmc_model.identity)
    assert saved[-4:] == struct.pack("<I", zlib.crc32(saved[:-4]))
    estimator = Estimator(nmc_model, 0.875, capacity_ah=2.75)
    estimator.run((samples["tick_ms"] - samples["tick_ms"][0]) / 1000, *(samples[n] for n in samples.dtype.names[1:4]))

    end = 16
    for name, place in SAMPLE["layout"].items():
        offset, kind, count = place.split()
        assert int(offset) == end
        got = np.frombuffer(saved, f"<{kind}", int(count), end)
        end += got.nbytes
        if not name.endswith(("carry", "tick", "ticks", ".step_s")):
            wanted = estimator._state[0]["cell"]
            for part in name.split("."):
                wanted = wanted[int(part) if part.isdigit() else part]
            np.testing.assert_allclose(got, wanted, rtol=0.01, atol=1e-4, err_msg=name)
    assert end == len(saved) - 4


def test_without_the_migrations_only_the_present_format_opens(nmc_model, new_cell, tmp_path):
    built = Firmware(nmc_model, "host", tmp_path, ["-fPIC", "-O0", "-DBMS_SOC_NO_MIGRATIONS"])
    for take in ("restore", "carry_over"):
        got = [getattr(new_cell(built), take)(released(version, nmc_model)) for version in SAMPLES]
        assert got == [OTHER_VERSION, OTHER_VERSION, OK]
