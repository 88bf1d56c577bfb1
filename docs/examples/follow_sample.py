"""Stop in the debugger before the sample that ends the first period.

NUMBA_DISABLE_JIT=1 python follow_sample.py cell.json
"""

import sys

import bmsstream
from bmsstream.runtime.sampling.periods import close_period  # noqa: F401  # so that the debugger knows the name

estimator = bmsstream.Estimator(bmsstream.Model.load(sys.argv[1]))
for second in range(8):
    estimator.step(second, -1.0, 3.75, 25.0)
breakpoint()
print(estimator.step(8, -1.0, 3.75, 25.0).soc)
