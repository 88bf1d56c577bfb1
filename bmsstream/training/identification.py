"""What the logs could not identify: the spread of the circuit's voltage under the fit's posterior.

Stretches left out of a log resemble the rest of it, so they say nothing of a load, a direction or a temperature that
the log never excited. The posterior does: where no row depends on a parameter, it is as uncertain as its prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.training.circuit_fit import CircuitFit
from bmsstream.training.circuit_terms import Terms, low_pass
from bmsstream.training.grid import Segment, joined

PROBE_RATES = np.array([0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5])


class Unidentified(NamedTuple):
    """As in `Errors`."""

    known_rate: Floats
    known_v: Floats
    steady_share: float
    step_share: float


def find_unidentified(fit: CircuitFit, segments: Sequence[Segment]) -> Unidentified:
    """Each node of the tables is probed under steady loads on both branches of the hysteresis, and just after a step.

    A discharge at one current shows the voltage well under that current, yet not how much of it is OCV. So the error
    is given where it is least, with its growth away from there.
    """
    covariance, layout = fit.posterior(segments), fit.layout
    soc, temperature_c = (grid.ravel() for grid in np.meshgrid(layout.table_soc, layout.temperature_c, indexing="ij"))
    soc = soc.clip(layout.ocv_soc[0] + 0.05, layout.ocv_soc[-1] - 0.02)
    # The tables reach beyond the logs' temperatures, and the runtime adds its own doubt there.
    temperature_c = temperature_c.clip(*np.quantile(joined(segments, "temperature_c"), [0.05, 0.95]))

    def probe(fast_rate: float, slow_rate: float, hysteresis: float) -> tuple[Floats, Floats]:
        """The voltage at each node, and its derivatives by the parameters."""
        memories = np.outer(
            [(fast_rate + slow_rate) / 2, slow_rate, slow_rate, 0.7 * slow_rate, slow_rate, hysteresis],
            np.ones(len(soc)),
        )
        inputs = {"soc": soc, "rate": np.full(len(soc), fast_rate), "temperature_c": temperature_c}
        terms = Terms(layout, fit.parameters(), inputs, memories)
        index, per = terms.jacobian(np.zeros_like(memories))
        derivatives = np.zeros((len(soc), layout.size))
        np.add.at(derivatives, (np.arange(len(soc)), index), per)
        return terms.voltage_v, derivatives

    def spread_v(derivatives: Floats) -> Floats:
        variance = np.sum(derivatives @ covariance * derivatives, axis=1)
        return np.asarray(np.sqrt(variance.clip(1e-12)).reshape(len(layout.table_soc), -1))

    def share(loaded: tuple[Floats, Floats], before: tuple[Floats, Floats]) -> float:
        error_v = spread_v(loaded[1] - before[1]).ravel()
        return min(float(np.median(error_v / np.abs(loaded[0] - before[0]))), 1.0)

    known, sustained = [], np.concatenate([low_pass(segment.rate, 300.0) for segment in segments])
    for branch in (-1.0, 1.0):
        reached = int(np.searchsorted(PROBE_RATES, 1.1 * np.quantile(branch * sustained, 0.97)))
        tables = [spread_v(probe(branch * rate, branch * rate, branch)[1]) for rate in PROBE_RATES[: max(reached, 1)]]
        best = int(np.argmin([np.median(table) for table in tables]))
        known.append((branch * PROBE_RATES[best], tables[best]))
    rested, stepped, steady = probe(0.0, 0.0, -1.0), probe(-1.0, 0.0, -1.0), probe(-1.0, -1.0, -1.0)
    known_rate, known_v = (np.array(part) for part in zip(*known, strict=True))
    return Unidentified(known_rate, known_v, share(steady, rested), share(stepped, rested))
