"""The fit of the network model to the phasors. Its equations are in docs/fit.md.

`model` holds the circuit and its nuisance parameters, `nuisance` and `line_errors` their Jacobian, `noise` and
`weights` the covariance, and `prefault` their estimate. `segments` and `gauss_newton` fit place and resistance
everywhere, `search` iterates, and `posterior` and `estimate` read off the result. `bad_data` sets meters aside,
`harmonic_probe` ranks ties, `series` fits an open conductor, and `evidence` turns a fit into what the hypotheses
compare. `loop` places a fault from one end of a `route`, with `infeed` for its current.
`common_window` measures two ends over the same time.
"""
