"""Learns a site's line data and instrument errors from its own events. The method is in docs/calibration.md.

`gather` turns records, a store and the crews' `findings` into `readings`. `parameters` holds what is learnt,
`equations` linearises one reading in it, and `posterior` weighs them all. `calibration` iterates, `spread` says what
doubt is left, and `site_text` and `summary` write the result.
"""
