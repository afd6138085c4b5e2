"""The approximate engine, for clefts with a geometry, populations or uptake.

Each receptor has its own chances of being in each state, and the transmitter has a density along
the wall. What independent receptors would leave out of the covariance follows the linear-noise
equations, on a few lateral modes and on patches of receptors.
docs/derivations/cleft.md derives them.
"""
