"""Parameters, schemes, presets and scenario files."""
