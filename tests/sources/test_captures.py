"""Samples that carry no time, captured or live."""

import os
import threading
import time

import numpy as np
import pytest

from bmsstream import InputError
from bmsstream.sources import open_source
from bmsstream.wire.vedirect import encode_block

BLOCK = encode_block(-2.0, 12.8)


def times(path, **options):
    with open_source(path, **options) as source:
        return np.concatenate([batch.time_s for batch in source]), " ".join(source.messages())


@pytest.fixture
def piped(tmp_path):
    if not hasattr(os, "mkfifo"):
        pytest.skip("it needs a named pipe")

    def start(pieces, pause_s=0.0):
        def write():
            with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
                for piece in pieces:
                    pipe.write(piece)
                    time.sleep(pause_s)

        os.mkfifo(tmp_path / "pipe")
        threading.Thread(target=write, daemon=True).start()
        return tmp_path / "pipe"

    return start


def test_an_hour_of_vedirect_lasts_an_hour_though_a_block_is_damaged(tmp_path):
    (tmp_path / "capture").write_bytes(BLOCK * 100 + BLOCK.replace(b"128", b"129") + BLOCK * 3500)
    time_s, messages = times(tmp_path / "capture", wire="vedirect")
    np.testing.assert_array_equal(time_s, np.delete(np.arange(3601), 100))
    assert "taken to be 1 s apart" in messages
    assert times(tmp_path / "capture", wire="vedirect", interval_s=2)[0][-1] == 7200


def test_a_capture_through_a_pipe_is_a_capture_too(piped):
    assert times(piped([BLOCK * 3601]), wire="vedirect")[0][-1] == 3600


def test_a_device_behind_a_pipe_keeps_the_time_of_arrival(piped):
    started_s = time.time()
    time_s, _ = times(piped([BLOCK * 3, BLOCK, BLOCK], pause_s=0.3), wire="vedirect")
    assert len(time_s) == 5
    assert started_s - 0.01 < time_s[0] < time_s[-1] < time.time() + 0.01


@pytest.mark.parametrize("count", [3, 200])
def test_captured_text_needs_its_interval(tmp_path, count):
    (tmp_path / "capture").write_text("\n".join(["V=3.71 I=-1.5"] * count))
    with pytest.raises(InputError, match=r"capture: its samples have no time.*--interval"):
        times(tmp_path / "capture", wire="text")
    np.testing.assert_array_equal(times(tmp_path / "capture", wire="text", interval_s=0.1)[0], np.arange(count) / 10)


def test_a_device_s_own_time_stands_and_a_status_line_does_not_make_it_untimed(tmp_path):
    (tmp_path / "capture").write_text("V=4.2 I=1\n" + "".join(f"t={n}.5 V=3.7 I=-1\n" for n in range(9)))
    assert np.diff(times(tmp_path / "capture", wire="text")[0][1:]) == pytest.approx([1] * 8)
    with pytest.raises(InputError, match="--interval does not apply to --wire binary"):
        open_source(tmp_path / "capture", wire="binary", interval_s=1)
