"""Reading cycler logs."""

from bmsstream.logs.log import Log
from bmsstream.logs.read import LogFeed, iter_log, read_log

__all__ = ["Log", "LogFeed", "iter_log", "read_log"]
