"""Finding synaptic events, and measuring them.

The detector works on edges. The edge at a sample is the mean of the next few samples
less the mean of the last few, so a rise shows as a peak and a slow drift hardly shows.
`_detect.py` masks test pulses, ramps and spikes, looks for stimuli, and then cuts out the
responses to them or the spontaneous events.

The limits at the top of each file have no derivation unless they state one. They were
chosen by trial, on simulated events and protocols and on real recordings. Most trade
events that are missed against artefacts that pass for events. After changing one, run
`tests/recordings`, and compare `python -m benchmarks.events` with `docs/measurements.md`.
"""
