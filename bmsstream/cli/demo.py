"""`bmsstream demo`: from a simulated HPPC test to a live SOC, with no hardware and no data."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

from bmsstream.cli.messages import say
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.arrays import Floats
    from bmsstream.logs import Log
    from bmsstream.model import Model
    from firmware_sim import Recording

_START_SOC, _END_SOC, _CUT_OFF_V = 0.85, 0.10, 3.2
_ESTIMATES = {"soc": "the estimate", "soc_modal": "modal coordinate alone"}
_FILES = {
    "hppc.csv": "the training log",
    "cell.json": "the model",
    "drive.csv": "the drive cycle",
    "soc.csv": "the estimates",
    "demo.png": "the plot",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="bmsstream-demo", metavar="DIR", help="default: bmsstream-demo")


def execute(args: argparse.Namespace) -> int:
    from bmsstream.live.pipeline import plain_warnings

    started_s, folder = time.monotonic(), Path(args.output)
    _claim(folder)
    with plain_warnings(say):
        say("1/4 Simulating an HPPC test and a drive cycle on a 3 Ah NMC cell")
        test, drive = _simulate(folder)
        say(f"2/4 Training on the HPPC test's {len(test):,} samples")
        model = _train(test, folder)
        run = _stream(model, drive, folder)
    say("4/4 Drawing")
    _report(run, drive.soc, folder)
    say(f"Done in {time.monotonic() - started_s:.0f} s")
    return 0


def _claim(folder: Path) -> None:
    """The demo replaces its own files, and so must not take a user's `cell.json` or `soc.csv` for one of them."""
    mark = folder / ".bmsstream-demo"
    try:
        if not mark.exists() and (taken := [name for name in _FILES if (folder / name).exists()]):
            raise InputError(f"{folder / taken[0]}: already exists, and is not the demo's; name another folder with -o")
        folder.mkdir(parents=True, exist_ok=True)
        mark.touch()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); name another folder with -o") from None


def _simulate(folder: Path) -> tuple[Recording, Recording]:
    from firmware_sim import Cell, drive_cycle, hppc

    test = hppc(Cell("nmc", seed=1))
    drive = drive_cycle(Cell("nmc", soc=_START_SOC, seed=2), seed=2, until_soc=_END_SOC)
    _save_log(test.log, folder / "hppc.csv")
    _save_log(drive.log, folder / "drive.csv")
    return test, drive


def _save_log(log: Log, path: Path) -> None:
    import numpy as np

    from bmsstream.files import write_atomically

    names = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah")
    rows = np.stack([getattr(log, name) for name in names], axis=1).tolist()
    write_atomically(path, "\n".join([",".join(names), *(",".join(map(repr, row)) for row in rows), ""]))


def _train(test: Recording, folder: Path) -> Model:
    from bmsstream.logs import read_log
    from bmsstream.training import train

    model = train([read_log(folder / "hppc.csv")], capacity_ah=float(test.capacity_ah[0]), initial_soc=1.0)
    model.save(folder / "cell.json")
    return model


def _stream(model: Model, drive: Recording, folder: Path) -> dict[str, Floats]:
    """The columns of the output. The estimator is told nothing but what comes over the port."""
    import numpy as np

    from bmsstream.live.gauging import Gauging
    from bmsstream.live.output import Output
    from bmsstream.live.pipeline import Pipeline, Stop
    from bmsstream.live.tally import Tally
    from bmsstream.live.tracker import Tracker
    from bmsstream.sources import open_source
    from firmware_sim import VirtualCycler

    tracker = Tracker(model, gauging=Gauging(_CUT_OFF_V))
    tracker.warm_up()
    parts: list[Floats] = []
    with (
        contextlib.closing(Output(str(folder / "soc.csv"), tracker.columns, overwrite=True)) as output,
        VirtualCycler(drive, speed=math.inf, tcp_port=None if hasattr(os, "openpty") else 0) as cycler,
        open_source(cycler.port, reconnect_s=0) as source,
    ):
        say(f"3/4 Streaming the unseen drive cycle from a virtual cycler on {cycler.port}, with no initial SOC")
        output.open()
        Pipeline(source, tracker, output, Tally(tracker.columns), lambda _: None, watchers=[parts.append]).run(Stop())
    if (count := sum(map(len, parts))) != len(drive):
        raise InputError(f"{cycler.port}: only {count:,} of {len(drive):,} samples came ({source.faults}); try again")
    return dict(zip(tracker.columns, np.concatenate(parts).T, strict=True))


def _report(run: dict[str, Floats], true_soc: Floats, folder: Path) -> None:
    import numpy as np

    from bmsstream.live.plot import plot_run

    errors = {name: 100 * np.abs(run[name] - true_soc) for name in _ESTIMATES}
    rmse = {name: math.sqrt(np.mean(values**2)) for name, values in errors.items()}
    title = "State of charge from current and voltage, with no initial SOC"
    subtitle = (
        f"Simulated NMC cell, trained on one HPPC test and run on an unseen drive cycle: {rmse['soc']:.2f} points RMSE"
    )
    plot_run(run, true_soc, _CUT_OFF_V, title, subtitle, folder / "demo.png")

    print(f"\nSOC error on the simulated cell, in points, over all {len(true_soc):,} samples")
    print(f"  {'':<35}{'RMSE':>6}{'worst':>7}{'last':>7}")
    for name, label in _ESTIMATES.items():
        print(f"  {name:<11}{label:<24}{rmse[name]:6.2f}{errors[name].max():7.2f}{errors[name][-1]:7.2f}")
    covered = np.mean(errors["soc"] <= 200 * run["soc_sigma"])
    print(f"  The true SOC lay within two sigma of the estimate for {covered:.0%} of them.\n")
    for name, what in _FILES.items():
        print(f"  {folder / name!s:<{len(str(folder)) + 13}}{what}")
    command = f"bmsstream run {folder / 'cell.json'} {folder / 'drive.csv'} --gauge --min-voltage {_CUT_OFF_V}"
    print(f"\nWatch it live:  {command} --speed 120\n", flush=True)
