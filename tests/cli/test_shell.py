import argparse
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bmsstream.cli import main
from bmsstream.cli.shell import expand_wildcards

COMMAND = [sys.executable, "-m", "bmsstream"]


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.csv", "a.csv", "电池[1].txt"):
        rows = "".join(f"{second},-1,3.7,0\n" for second in range(5000))
        Path(name).write_text(f"time_s,current_a,voltage_v,σ 备注\n{rows}", encoding="utf-8")


def test_wildcards_are_expanded_in_the_names_of_files_alone():
    args = argparse.Namespace(logs=["*.csv", "none*", "电池[1].*"], source="a.cs?", queries=["?.csv"], cell_columns="*")
    expand_wildcards(args)
    assert args.logs == ["a.csv", "b.csv", "none*", "电池[1].txt"]
    assert (args.source, args.queries, args.cell_columns) == ("a.csv", ["?.csv"], "*")


def test_a_pattern_for_one_file_must_match_only_one(capsys):
    assert main(["inspect", "a.*"]) == 0
    assert main(["inspect", "*.csv"]) == 2 and "matches 2 files" in capsys.readouterr().err


@pytest.mark.parametrize(("encoding", "name"), [(None, "电池"), ("cp1252", r"\u7535\u6c60")])
def test_piped_text_is_utf_8_unless_the_user_says_otherwise_and_never_fails(encoding, name, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", encoding) if encoding else monkeypatch.delenv("PYTHONIOENCODING", False)
    if os.name == "posix":
        monkeypatch.setenv("LC_ALL", "C.UTF-8")
    for path, status in (("电池[1].txt", 0), ("电池.missing", 2)):
        done = subprocess.run([*COMMAND, "inspect", path], capture_output=True)
        assert done.returncode == status and name in (done.stderr if status else done.stdout).decode(
            encoding or "utf-8"
        )


def test_a_reader_that_has_seen_enough_ends_the_command_quietly(nmc_model):
    nmc_model.save("cell.json")
    words = [*COMMAND, "run", "cell.json", "a.csv", "--temperature", "25"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time_s,")
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 0 and b"Error" not in said
