"""The extended Kalman filter on the circuit, and the hypotheses that are weighed on it."""
