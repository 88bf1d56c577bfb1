"""The small estimator, which counts charge and reads the modal coordinate. docs/modal.md derives it."""
