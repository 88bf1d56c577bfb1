"""The model: what training produces and the runtime consumes, its file, and its circuit's equations."""

from bmsstream.model.model import Model

__all__ = ["Model"]
