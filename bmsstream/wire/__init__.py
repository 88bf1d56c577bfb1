"""The wire formats, as incremental parsers and encoders that do no input or output. docs/wire.md specifies them.

A parser takes bytes in pieces of any size, gives the same events however they were cut, raises nothing whatever
they hold, and keeps a bounded number of them. Of this package only `bmsstream.wire.frames` is public.
"""
