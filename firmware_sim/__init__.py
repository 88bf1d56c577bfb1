"""What stands in for hardware: a simulated cell, a virtual cycler and emulated boards."""
