"""The virtual cycler: what it sends, in which wire format, and with which faults."""
