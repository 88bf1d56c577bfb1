"""The FMUs, as FMPy loads them."""

import functools
import zipfile

import numpy as np
import pytest

from bmsstream import Estimator, ModalEstimator
from bmsstream.cexport.fmu import export_fmu
from bmsstream.cli import main

fmpy = pytest.importorskip("fmpy")
INPUTS = ("current_a", "voltage_v", "temperature_c")


@pytest.fixture(scope="module")
def fmu_of(nmc_model, need, tmp_path_factory):
    need("host")

    @functools.cache
    def build(kind):
        path = tmp_path_factory.mktemp("fmu") / "4S pack.fmu"
        assert export_fmu(nmc_model, path, modal=kind is ModalEstimator, series=4) == ""
        return path

    return build


class Slave:
    def __init__(self, path, folder, **parameters):
        self.description = fmpy.read_model_description(path)
        self.references = {variable.name: variable.valueReference for variable in self.description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(str(folder), self.description)
        self.fmu.setupExperiment(startTime=0)
        self.set(**parameters)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, **values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def step(self, second, *inputs):
        self.set(**dict(zip(INPUTS, inputs, strict=False)))
        self.fmu.doStep(second, 1.0)
        return self.fmu.getReal([self.references["soc"]])[0], self.fmu.getInteger([self.references["flags"]])[0]


def samples(day):
    return np.arange(1.0, 1201), day["current_a"][:1200], 4 * day["voltage_v"][:1200], day["temperature_c"][:1200]


@pytest.mark.parametrize("kind", [Estimator, ModalEstimator])
def test_it_validates_and_gives_pythons_results(nmc_model, fmu_of, day, kind):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(fmu_of(kind))) == []
    time_s, *signals = samples(day)
    given = np.rec.fromarrays([time_s - 1, *np.array(signals, float)], names=("time", *INPUTS))
    options = {"initial_soc": 0.875, "stated_capacity_ah": 2.75}
    got = fmpy.simulate_fmu(str(fmu_of(kind)), stop_time=1200, output_interval=1, input=given, start_values=options)
    wanted = kind(nmc_model, 0.875, capacity_ah=2.75, series=4).run(time_s, *signals)
    assert got["soc"][0] == 0.875
    assert got.dtype.names[1:] == tuple(name for name, x in wanted._asdict().items() if np.isfinite(x).all())
    for name in got.dtype.names[1:]:
        np.testing.assert_allclose(got[name][1:], getattr(wanted, name), 1e-4, 1e-4, err_msg=name)


@pytest.mark.filterwarnings("ignore::bmsstream.EstimateWarning")
@pytest.mark.parametrize("kind", [Estimator, ModalEstimator])
def test_two_instances_do_not_disturb_each_other_and_a_state_rolls_back(nmc_model, fmu_of, day, kind, tmp_path):
    fmpy.extract(str(fmu_of(kind)), tmp_path)
    first, second = Slave(fmu_of(kind), tmp_path), Slave(fmu_of(kind), tmp_path, initial_soc=0.3)
    (time_s, *signals), got = samples(day), []
    for at, inputs in zip(time_s - 1, np.transpose(signals).tolist(), strict=True):
        state = first.fmu.getFMUstate()
        first.step(at, -30.0, 12.0, 0.0)
        first.fmu.setFMUstate(state)
        first.fmu.freeFMUstate(state)
        got.append([first.step(at, *inputs), second.step(at, *inputs[:2])])
    wanted = kind(nmc_model, series=4).run(time_s, *signals), kind(nmc_model, 0.3, series=4).run(time_s, *signals[:2])
    np.testing.assert_allclose(np.transpose(got, (1, 2, 0)), [[each.soc, each.flags] for each in wanted], atol=1e-4)


def test_a_bad_parameter_is_refused_with_its_remedy(fmu_of, tmp_path, capfd):
    fmpy.extract(str(fmu_of(ModalEstimator)), tmp_path)
    with pytest.raises(Exception, match="fmi2ExitInitializationMode"):
        Slave(fmu_of(ModalEstimator), tmp_path, initial_soc=80)
    assert "initial_soc must be from 0 to 1" in capfd.readouterr().out


def test_without_a_compiler_it_has_sources_that_a_simulator_can_build(nmc_model, need, tmp_path, monkeypatch, capsys):
    from fmpy.build import build_platform_binary

    need("host", programs=["cmake"])
    nmc_model.save(tmp_path / "cell.json")
    with monkeypatch.context() as bare:
        bare.setenv("PATH", str(tmp_path))
        bare.delenv("CC", raising=False)
        assert main(["export-c", str(tmp_path / "cell.json"), "--modal", "--fmu", str(tmp_path / "cell.fmu")]) == 0
    assert "sources alone: no C compiler" in capsys.readouterr().err
    assert not [name for name in zipfile.ZipFile(tmp_path / "cell.fmu").namelist() if name.startswith("binaries")]
    fmpy.extract(str(tmp_path / "cell.fmu"), tmp_path / "opened")
    build_platform_binary(tmp_path / "opened")
    assert 0.4 < Slave(tmp_path / "cell.fmu", tmp_path / "opened").step(0.0, 0.0, 3.75, 25.0)[0] < 0.6


@pytest.mark.parametrize(("words", "said"), [([], "-o DIR"), (["--fmu", "cell.json"], "must end in .fmu")])
def test_the_command_needs_a_fit_place_to_write(words, said, capsys):
    assert main(["export-c", "cell.json", *words]) == 2 and said in capsys.readouterr().err
