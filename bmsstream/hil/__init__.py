"""What `bmsstream hil` is made of. Its interface is the command (docs/hil.md), not these modules.

`devices` speaks to a device that is fed samples, and `bench` records its answers beside ours. For a device that reports
unasked, `passive` makes the record, and `listener` reads its own link if it has one. Then `verdict` judges the record,
`figures` sums it up, and `junit` and `plot` report it.
"""
