"""The fit of the network model to the phasors, which `scan` and `auto` both rest on.

`boundary` says where the model stops, `model` holds what is adjusted, `doubts` says how every unknown moves the
readings, and `noise` and `weights` weigh them. `segments` and `gauss_newton` fit place and resistance everywhere,
`search` iterates, and `posterior` and `answer` read off the result. `harmonic_probe` and `best_type` serve two hard
cases.
"""
