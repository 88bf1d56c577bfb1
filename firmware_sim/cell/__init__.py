"""The simulated cell: its chemistry and equations, cells in series, and the procedures that are run on them."""
