"""Compiling takes seconds, for which no live port may lie open and unread."""

import pytest

from bmsstream import InputError
from bmsstream.cli import main, stream_options
from bmsstream.live.tracker import Tracker


@pytest.mark.parametrize(
    "words", [["run"], ["run", "--gauge"], ["hil", "--device", "virtual"], ["hil", "--device-soc", "soc"]], ids=" ".join
)
def test_the_code_for_a_cell_and_for_a_string_is_ready_before_the_port_is_opened(
    nmc_model, tmp_path, monkeypatch, words
):
    events = []

    def open_stream(*_):
        events.append("open")
        raise InputError("far enough")

    monkeypatch.setattr(stream_options, "open_stream", open_stream)
    monkeypatch.setattr(Tracker, "warm_up", lambda _, for_strings=False: events.append(for_strings))
    nmc_model.save(tmp_path / "cell.json")
    assert main([words[0], str(tmp_path / "cell.json"), "-", *words[1:]]) == 2
    assert events == [True, "open"]
