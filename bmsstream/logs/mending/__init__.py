"""Mending what was logged: one clock, one sign of current and one count of charge for the whole log."""
