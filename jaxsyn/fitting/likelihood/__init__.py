"""The distribution of a sweep, given the constants."""
