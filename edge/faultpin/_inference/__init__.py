"""The fit of the network model to the phasors. Its equations are in docs/fit.md.

`model` holds the circuit and its nuisance parameters, `nuisance` gives their Jacobian, `noise` and `weights` the
covariance, and `prefault` their estimate. `segments` and `gauss_newton` fit place and resistance everywhere, `search`
iterates, and `posterior` and `answer` read off the result. `harmonic_probe` and `best_type` serve two hard cases.
"""
