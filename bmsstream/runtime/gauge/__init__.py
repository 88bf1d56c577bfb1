"""The fuel gauge: what is left, for how long, and how much power. Only `usage` works on every sample."""
