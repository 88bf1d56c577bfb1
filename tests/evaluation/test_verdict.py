"""The verdict on made-up figures, so that nothing here depends on how good the estimator is."""

import dataclasses
import html

import pytest

from bmsstream.evaluation import Evaluation, LogEvaluation, Score
from bmsstream.evaluation.results import average
from bmsstream.evaluation.scenarios import SCENARIOS
from bmsstream.evaluation.verdict import judge

GOOD = Score(0.005, 0.01, 0.01, 0.01, 0.96, 0.005, 3.0, 0.0)


def log(name="a.csv", where=SCENARIOS, facts=(), **figures):
    scores = dict.fromkeys(SCENARIOS, GOOD) | dict.fromkeys(where, dataclasses.replace(GOOD, **figures))
    return LogEvaluation(name, scores=scores, voltage_rmse_v=0.01, **dict(facts))


@pytest.fixture
def gather(nmc_model):
    return lambda *logs: Evaluation(average([log.scores for log in logs]), 0.01, 3.0, logs, nmc_model, {})


@pytest.mark.parametrize(
    ("figures", "level", "band"),
    [
        ({"coverage": 0.901, "misleading": 0.029, "rmse_soc": 0.029}, "trusted", "is honest"),
        ({"coverage": 0.899}, "untrusted", "is not honest"),
        ({"misleading": 0.031}, "untrusted", "is not honest"),
        ({"rmse_soc": 0.031}, "untrusted", "is honest"),
        ({"where": ["known"], "coverage": 0.7}, "trusted", "is honest"),
        ({"where": ["known"], "misleading": 0.04}, "untrusted", "is not honest"),
        ({"where": ["sensors"], "misleading": 0.04}, "limited", "is not honest"),
    ],
)
def test_trust_needs_an_honest_band_and_a_small_error(gather, figures, level, band):
    verdict = judge(gather(log(**figures)))
    assert verdict.level == level and band in verdict.findings["Band"]


@pytest.mark.parametrize(
    ("logs", "level", "advice"),
    [
        ([log()], "trusted", "Use the model"),
        ([log(where=["no-probe"], rmse_soc=0.05)], "limited", "Always give the estimator the cell's temperature."),
        ([log(where=["sensors"], rmse_soc=0.05)], "limited", "Calibrate"),
        ([log(where=["wrong"], rmse_soc=0.05)], "limited", "Give the estimator no initial SOC"),
        ([log(where=["faded", "offset"], coverage=0.5)], "limited", "Calibrate"),
        ([log(), log(), log(where=["no-probe"], coverage=0.3)], "limited", "Always give"),
        ([log(where=["faded"], rmse_soc=0.05)], "limited", "Give the estimator an aged cell's capacity"),
        ([log(rmse_soc=0.05)], "untrusted", "Check the reference"),
        ([log(facts={"in_training": True})], "unproven", "Evaluate on logs that the model was not trained on"),
        ([log(facts={"warnings": ("reversed",)}, rmse_soc=0.05)], "untrusted", "First deal with"),
        ([log(), LogEvaluation("b.csv", "unreadable")], "trusted", "Mend or leave out what could not be scored: b.csv"),
    ],
)
def test_the_next_step_follows_from_the_cause(gather, logs, level, advice):
    verdict = judge(gather(*logs))
    assert verdict.level == level and verdict.findings["Next"].startswith(advice)
    assert ("the 1 log of 2 that could be scored" in verdict.headline) == (len(logs) == 2)


def test_the_largest_error_and_the_most_misleading_run_are_both_named(gather):
    verdict = judge(gather(log("a", ["faded"], rmse_soc=0.08), log("b", ["sensors"], misleading=0.2)))
    assert "largest in faded on a, at 8.00 points" in verdict.findings["Worst"]
    assert "most misleading in sensors on b, for 20.0 %" in verdict.findings["Worst"]
    assert verdict.findings["Error"].endswith("in faded.") and verdict.findings["Band"].endswith("in sensors.")


def test_one_bad_log_is_not_lost_in_a_fleet_s_mean(gather):
    found = gather(*[log()] * 30, log("cold.csv", facts={"outside_ranges": True}, misleading=0.5))
    verdict = judge(found)
    assert found.scores["blind"].misleading < 0.03 and verdict.level == "limited"
    assert "1 of the logs: cold.csv" in verdict.findings["Worst"] and "ranges of cold.csv" in verdict.findings["Next"]
    listed = str(found).split("Misleading in the worst 10 logs, %\n")[1].split("Voltage")[0].splitlines()
    assert len(listed) == 10 and listed[0].split() == ["cold.csv", *["50.0"] * 9]


def test_the_terminal_ends_and_the_report_opens_with_the_same_verdict(gather, tmp_path):
    found = gather(log(), log("<i>{0}\x1b.csv", ["no-probe"], rmse_soc=0.09, misleading=0.421))
    verdict, text = judge(found), str(found)
    words = " ".join([verdict.headline, *(f"{title} {body}" for title, body in verdict.findings.items())])
    assert " ".join(text.split()).endswith(words) and "\x1b" not in text
    found.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    opening = page[page.index("<body>") : page.index("<table")]
    assert all(html.escape(sentence) in opening for sentence in (verdict.headline, *verdict.findings.values()))
    assert "&lt;i&gt;{0}?.csv" in opening and "<i>" not in page and "<td>42.1</td>" in page
