"""What a table means: its header, the role and unit of each column, and the reading of its cells."""
