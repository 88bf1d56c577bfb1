"""The emulated boards: the C of their firmware, building and booting it, and what it may cost."""
