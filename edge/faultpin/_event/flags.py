"""Every reason to doubt an answer, in the words a crew is given."""

FLAG_TEXTS = {
    "ambiguous": "More than one place fits the measurements. Check every candidate.",
    "tie": "The leading candidates fit equally well, so their order means nothing.",
    "methods_disagree": "The trained network and the network model give different distances.",
    "type_disagrees": "The trained classifier and the phasors give different fault types.",
    "outside_training_range": "This fault is unlike those that the network was trained on.",
    "poor_fit": "The site file does not explain the measurements well, so any interval was widened.",
    "unexpected_voltage": "The voltage before the fault is not the site's. "
    "If a ratio or a unit is wrong, so is the distance.",
    "meter_set_aside": "One meter disagreed grossly with the others and was left out.",
    "unseen_segment": "The fault may lie on a stretch along which the meters cannot see.",
    "high_resistance": "The fault resistance is high, which makes the distance less sure.",
    "susceptance_estimated": "The site file gives no line susceptance, so it was estimated.",
    "unstated_series_capacitor": "The waveforms show series compensation that the site file does not state. "
    "If it is on this line, the distance reads short.",
    "short_window": "The fault was too short for a full measurement.",
    "no_prefault": "The record holds no steady state from before the fault.",
    "energised_onto_fault": "The line was switched onto the fault, or carried no current before it.",
    "first_shot_used": "This is a reclose onto the same fault. The place is the first shot's, which is surer.",
    "growing": "The fault grew slowly, as one through a tree does.",
    "evolving": "The fault changed while it lasted. The answer is for its first steady stage.",
    "ct_saturation": "A current transformer saturated. The distorted samples were left out.",
    "vt_transient": "The voltage collapsed and had not settled, as happens behind a capacitive VT.",
    "clipped": "A channel reached the end of its range. The clipped samples were left out.",
    "stuck_channel": "A channel did not move, so it could not be used.",
    "missing_samples": "Some samples are missing from the record.",
    "acb_rotation": "The phases rotate ACB.",
    "line_to_line_voltages": "Only line-to-line voltages were recorded, so the voltage to earth is not known.",
    "two_cts": "One current was worked out from the other two, so earth current cannot be seen.",
    "prefiltered": "The relay had already filtered these samples, which blurs the start of the fault.",
    "analysis_failed": "Something happened, but its analysis failed. Look at the stored waveform.",
}
