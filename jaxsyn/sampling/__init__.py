"""Simulators: particles, Brownian steps and Gillespie paths."""
