"""The linear-noise approximation: means and covariances in closed equations."""
