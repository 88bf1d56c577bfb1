"""Cells in series: the full estimator follows their mean, and each cell keeps only its differences from that.

This is Plett's bar-delta filtering. `string` is the string's own state, `mean` the full estimator's, and `deltas` the
cells'.
"""
