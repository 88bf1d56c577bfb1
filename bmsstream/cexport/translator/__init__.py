"""From the kernel's Python to C that reads like it. docs/architecture.md states the subset of Python that it takes."""

from bmsstream.cexport.translator.modules import NotTranslatable
from bmsstream.cexport.translator.program import Program

__all__ = ["NotTranslatable", "Program"]
