"""A tour of the Python interface, on a simulated cell. It writes no file, and docs/api.md is its reference.

Run it as a script, or cell by cell in an editor that knows the `# %%` marks.
"""

# %% Train a model on a pulse test. For your own cell, give the path of its log instead.
import json

import bmsstream
from firmware_sim import Cell, drive_cycle, hppc

model = bmsstream.train(hppc(Cell("nmc", seed=1), rest_s=600).log, capacity_ah=3.0, initial_soc=1.0)

# %% Estimate a whole log at once. The estimator is not told that this drive starts at 80 %.
cell = Cell("nmc", soc=0.8, seed=2)
drive = drive_cycle(cell, 1800, seed=2)
log = drive.log

estimator = bmsstream.Estimator(model)
estimates = estimator.run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
print(
    f"After 30 minutes: {estimates.soc[-1]:.1%} ± {2 * estimates.soc_sigma[-1]:.1%}; the truth is {drive.soc[-1]:.1%}"
)

# %% Ask the gauge what the cell can still do.
limits = estimator.limits(min_voltage_v=3.2, max_voltage_v=4.2, horizon_s=10)
left = estimator.forecast(min_voltage_v=3.2)
print(f"For 10 s it can take {limits.charge_a:.1f} A. Under this load it lasts {left.time_s / 60:.0f} minutes more")

# %% Save the state, and go on in a new estimator, one sample at a time as a live program would.
saved = json.dumps(estimator.get_state())
estimator = bmsstream.Estimator(model)
estimator.set_state(json.loads(saved))

drive = drive_cycle(cell, 600, seed=3)
log = drive.log
for sample in zip(log.time_s, log.current_a, log.voltage_v, log.temperature_c, strict=True):
    estimate = estimator.step(*sample)
print(f"After 40 minutes: {estimate.soc:.1%} ± {2 * estimate.soc_sigma:.1%}; the truth is {drive.soc[-1]:.1%}")

# %% Check the model on a log that it has not seen.
check = bmsstream.evaluate(model, drive_cycle(Cell("nmc", seed=4), 3600, seed=4).log, initial_soc=1.0)
print(f"Joining a drive with no SOC, the error is {100 * check.scores['join'].rmse_soc:.1f} points RMSE")
