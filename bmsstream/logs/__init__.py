"""Reading cycler logs."""

from bmsstream.logs.log import Log
from bmsstream.logs.read import read_log

__all__ = ["Log", "read_log"]
