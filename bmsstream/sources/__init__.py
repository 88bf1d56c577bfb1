"""Sources of samples: logs, standard input, serial ports, sockets and polled instruments. See docs/wire.md.

with open_source("/dev/ttyUSB0") as source:
    for batch in source:
        print(batch.after_gap, batch.time_s, batch.current_a, batch.voltage_v, batch.temperature_c)
print(source.faults)
"""

from bmsstream.sources.opening import open_source
from bmsstream.sources.source import Batch, Source
from bmsstream.sources.whole_log import LogSource

__all__ = ["Batch", "LogSource", "Source", "open_source"]
