"""What `bmsstream run` is made of. Its interface is the command and its files (docs/live.md), not these modules.

A source gives batches. The `Pipeline` has a tracker turn each into rows, and hands those to the `Output`, the
`Tally`, the `Resumption` and the view. The estimator is reached only through the tracker, and its results only by
the names in the tracker's `columns`. A run begins with a tracker for one cell, until the saved state or the first
batch shows several.
"""
