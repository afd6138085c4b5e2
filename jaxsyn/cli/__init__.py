"""The jaxsyn command."""
