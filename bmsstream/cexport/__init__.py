"""The estimator as C. The algorithm is the files in c/; only a model's constants and test vectors are generated."""

from bmsstream.cexport.export import export_c

__all__ = ["export_c"]
