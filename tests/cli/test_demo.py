import re
from pathlib import Path

from bmsstream.cli import main


def test_the_demo_finds_the_soc_and_its_files_give_the_same_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = Path("bmsstream-demo")
    folder.mkdir()
    (folder / "soc.csv").write_text("not the demo's")
    assert main(["demo"]) == 2 and (folder / "soc.csv").read_text() == "not the demo's"
    (folder / ".bmsstream-demo").touch()  # as an earlier demo leaves it
    assert main(["demo"]) == 0
    said = capsys.readouterr().out
    assert "simulated" in said and float(re.search(r"the estimate +([\d.]+)", said)[1]) < 1.5
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert main(["run", str(folder / "cell.json"), str(folder / "drive.csv"), "--gauge", "--min-voltage", "3.2"]) == 0
    assert capsys.readouterr().out == (folder / "soc.csv").read_text()
