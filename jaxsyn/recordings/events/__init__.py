"""Finding synaptic events, and measuring them."""
