import os
import pickle
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

from bmsstream import EstimateWarning, InputError, evaluate
from bmsstream.evaluation.workers import Workers


@pytest.fixture
def paths(tmp_path, drive):
    log, found = drive.log, []
    for length in (4000, 1500, 2500):
        found.append(tmp_path / f"cell{length}" / "log.csv")
        found[-1].parent.mkdir()
        table = np.column_stack([log.time_s, log.current_a, log.voltage_v, log.temperature_c])[:length]
        np.savetxt(found[-1], table, "%.5f", ",", header="time_s,current_a,voltage_v,temperature_c", comments="")
    return found


class Losing(Executor):
    """Loses the worker of its first task, and notes how much each task is sent."""

    def __init__(self):
        self.sent = []

    def submit(self, function, *arguments):
        self.sent.append(len(pickle.dumps(arguments[1:])))
        future = Future()
        if len(self.sent) == 1:
            future.set_exception(OSError("worker lost"))
        else:
            future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(3), lambda: Workers(1)])
def test_an_executor_changes_no_result_and_no_order(nmc_model, paths, pool):
    alone, lines = evaluate(nmc_model, paths), []
    with pool() as executor:
        assert evaluate(nmc_model, iter(paths), executor=executor, progress=lines.append) == alone
    assert [log.name for log in alone.logs] == [f"cell{length}/log.csv" for length in (4000, 1500, 2500)]
    assert lines[-1] == "3 of 3 done"


def test_a_bad_log_costs_only_itself(nmc_model, paths):
    with pytest.warns(EstimateWarning, match="absent.csv: cannot be read"):
        found = evaluate(nmc_model, [paths[0].with_name("absent.csv"), *paths])
    assert [bool(log.error) for log in found.logs] == [True, False, False, False]
    assert found.scores == evaluate(nmc_model, paths).scores


def test_a_lost_worker_costs_only_its_log_and_workers_read_their_own_files(nmc_model, paths):
    executor = Losing()
    with pytest.warns(EstimateWarning, match="worker lost"):
        found = evaluate(nmc_model, paths, executor=executor)
    assert found.scores == evaluate(nmc_model, paths[1:]).scores
    assert max(executor.sent) < 2000


def test_each_log_may_have_its_own_initial_soc(nmc_model, paths):
    logs = evaluate(nmc_model, [paths[1]] * 2, initial_soc=[None, 0.8]).logs
    assert logs[0].scores["blind"].rmse_soc < 0.03
    assert logs[1].scores["blind"].rmse_soc == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "cell.json"}, "give a Model"),
        ({"logs": []}, "one or more logs"),
        ({"logs": [3]}, "is an? int"),
        ({"initial_soc": 80}, "fraction"),
        ({"initial_soc": [1, 1]}, "2 initial SOCs for 1 log;"),
        ({"capacity_ah": 0}, "above zero"),
        ({"executor": 4}, "get_executor"),
    ],
)
def test_a_bad_argument_is_refused_with_its_remedy(nmc_model, drive, change, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"model": nmc_model, "logs": drive.log} | change)


def test_a_process_that_dies_costs_only_its_own_task():
    with Workers(1) as workers:
        dying, following = workers.submit(os._exit, 1), workers.submit(abs, -3)
    assert isinstance(dying.exception(), BrokenExecutor) and following.result() == 3
