"""Statistical tests of simulated runs against the master equation."""
