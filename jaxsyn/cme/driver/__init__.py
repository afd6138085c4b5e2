"""The driver, which takes any `Dynamics` through the spikes of a train.

`_histories` lists the components that stand for a train's histories, and `_legs` cuts time
into stretches of one shape. `_plain` then follows them in a Python loop, and `_traced` in a
`scan`. Neither knows what a state is, and `_run` picks one.
`_thinning` keeps a few real histories in their place.
"""
