from xml.etree import ElementTree

import pytest

from bmsstream.cli import main


@pytest.fixture
def command(nmc_model, tmp_path, capsys):
    """Runs `hil`. Gives its status, the JUnit report's failures by name, all that it printed, and its properties."""
    nmc_model.save(tmp_path / "cell.json")

    def run(source, *words):
        report = tmp_path / "report.xml"
        report.unlink(missing_ok=True)
        status = main(list(map(str, ["hil", tmp_path / "cell.json", source, "--junit", report, *words])))
        root = ElementTree.parse(report) if report.exists() else ElementTree.Element("none")
        cases = root.iter("testcase")
        failures = {case.get("name"): fail.get("message") for case in cases for fail in case.iter("failure")}
        properties = {item.get("name"): item.get("value") for item in root.iter("property")}
        return status, failures, "".join(capsys.readouterr()), properties

    return run
