"""What every computation shares: precision, derivatives, steps, kernels and devices."""
