"""What `bmsstream hil` is made of. Its interface is the command (docs/hil.md), not these modules.

`devices` speaks to the device under test, `bench` records its answers beside ours, `verdict` judges the record, and
`junit` and `plot` report it.
"""
