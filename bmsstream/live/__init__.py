"""What `bmsstream run` is made of. Its interface is the command and its files (docs/live.md), not these modules.

A source gives batches. The `Pipeline` has a `CellTracker` turn each into rows, and hands those to the `Output`, the
`Tally`, the `Checkpoints` and the view. Only the tracker knows that there is one cell: the rest find what they need
in its `columns`.
"""
