"""The published plain method and its baselines, applied to one log. This serves `bmsstream analyze`."""
