"""The membrane's filters and the moments of the potential."""
