"""The amplitudes of evoked responses, from measured events or from a table."""
