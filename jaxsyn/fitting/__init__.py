"""Likelihoods, the optimiser and uncertainty."""
