import argparse
import subprocess
import sys
from pathlib import Path

import pytest

from bmsstream.cli import main
from bmsstream.cli.log_options import add_log_options
from bmsstream.cli.source_options import add_source_options, source_from_args


def start(*words):
    command = [sys.executable, "-m", "bmsstream", "cycler", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_served_log_is_read_back_as_the_flags_say(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("Test Time / s,Current / A,Voltage / V\n0,-1,3.7\n0.5,-2,3.6\n")
    parser = argparse.ArgumentParser()
    add_log_options(parser)
    add_source_options(parser)
    args = parser.parse_args(["--wire", "binary", "--reconnect", "0", "--discharge-positive"])
    with start(path, "--tcp", "--wire", "binary", "--speed", "max") as cycler:
        with source_from_args(cycler.stdout.readline().strip(), args) as source:
            assert [current for batch in source for current in batch.current_a] == [1, 2]
        assert "sent 2 samples" in cycler.communicate(timeout=20)[1]
    assert cycler.returncode == 0


@pytest.mark.posix
def test_sigterm_stops_it_and_removes_its_port():
    with start("--cell", "lfp") as cycler:
        port = Path(cycler.stdout.readline().strip())
        was_there = port.is_char_device()
        cycler.terminate()
        cycler.communicate(timeout=20)
    assert (was_there, port.parent.exists(), cycler.returncode) == (True, False, 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--faults", "gremlins=1"], "write it like noise=0.01"),
        (["--faults", "noise=5"], "from 0 to 1"),
        (["log.csv", "--cell", "lfp"], "not a log"),
        (["--rate", "1e6"], "raise --speed"),
        (["--wire", "csv", "--instrument", "bk-8600"], "does not apply"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(words, message, capsys):
    assert main(["cycler", *words]) == 2
    assert message in capsys.readouterr().err


def test_help_does_not_import_numpy():
    code = "import sys, bmsstream.cli.cycler, bmsstream.cli.source_options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
