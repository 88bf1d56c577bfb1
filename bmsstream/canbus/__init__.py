"""CAN: frames and a DBC file to samples, from a recorded trace or from a live bus. See docs/can.md.

`signals.py` chooses the signals, `decoder.py` reads them from frames, and `sampler.py` makes samples of them.
`trace.py` hands those to the reader of logs, and `bus.py` to a live source. Nothing here is public.
"""
