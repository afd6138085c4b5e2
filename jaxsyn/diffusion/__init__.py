"""The mean field and the pair rate."""
