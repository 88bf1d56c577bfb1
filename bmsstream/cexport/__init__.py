"""The estimator as C. The algorithm is generated from `runtime`, into the hand-written files of c/."""

from bmsstream.cexport.export import export_c

__all__ = ["export_c"]
