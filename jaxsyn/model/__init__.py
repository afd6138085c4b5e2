"""Parameters, presets and scenario files."""
