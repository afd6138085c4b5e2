"""The search for the constants that suit the sweeps best."""
