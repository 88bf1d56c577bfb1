"""From samples at any rate, with their gaps and glitches, to seconds and periods. `step.py` is the way in."""
