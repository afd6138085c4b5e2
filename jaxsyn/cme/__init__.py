"""The chemical master equation: generator, windows, stepping, two-time statistics."""
