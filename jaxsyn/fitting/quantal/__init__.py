"""The fit of release sites to the amplitudes of trains."""
