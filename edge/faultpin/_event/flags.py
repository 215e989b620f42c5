"""Every reason to doubt an answer, in the words a crew is given."""

FLAG_TEXTS = {
    "ambiguous": "More than one place fits the measurements. They are apart, so check each stretch.",
    "tie": "The leading stretches fit equally well, so their order means nothing.",
    "methods_disagree": "Two methods give different distances.",
    "type_disagrees": "The trained classifier and the phasors give different fault types.",
    "outside_training_range": "This fault is unlike those that the network was trained on.",
    "poor_fit": "The site file does not explain the measurements well, so any interval was widened.",
    "unexpected_voltage": "The voltage before the fault is not the site's. "
    "If a ratio or a unit is wrong, so is the distance.",
    "line_data_suspect": "The site file gives this line an impedance that no line has, so no distance is given. "
    "`faultpin check` says what to correct.",
    "meter_set_aside": "One meter disagreed grossly with the others and was left out.",
    "meter_assumed": "The record does not say which meter made it, so it was read as the site's first. "
    "If it is from another end, the distance is wrong.",
    "records_may_differ": "These records may be of different faults. If they are, the distance is wrong.",
    "unseen_segment": "The fault may lie on a stretch along which the meters cannot see.",
    "high_resistance": "The fault resistance is high, which makes the distance less sure.",
    "susceptance_estimated": "The site file gives no line susceptance, so it was estimated.",
    "unstated_series_capacitor": "The waveforms show series compensation that the site file does not state. "
    "If it is on this line, the distance reads short.",
    "arcing": "The fault burns through an arc.",
    "short_window": "The fault was too short for a full measurement.",
    "no_prefault": "The record holds no steady state from before the fault.",
    "energised_onto_fault": "The line was switched onto the fault, or carried no current before it.",
    "first_shot_used": "This is a reclose onto the same fault. The place is the first shot's, which is surer.",
    "growing": "The fault grew slowly, as one through a tree does.",
    "evolving": "The fault changed while it lasted. The answer is for its first steady stage.",
    "recurring": "Faults on this phase have cleared themselves here before. A splice or an insulator may be failing.",
    "ct_saturation": "A current transformer saturated. The distorted samples were left out.",
    "vt_transient": "The voltage collapsed and had not settled, as happens behind a capacitive VT.",
    "clipped": "A channel reached the end of its range. The clipped samples were left out.",
    "stuck_channel": "A channel did not move, so it could not be used.",
    "missing_samples": "Some samples are missing from the record.",
    "adc_clock_suspect": "The ADC's clock may be off, by an unknown amount. "
    "The distance is then off by the same share.",
    "acb_rotation": "The phases rotate ACB.",
    "line_to_line_voltages": "Only line-to-line voltages were recorded, so the voltage to earth is not known.",
    "two_cts": "One current was worked out from the other two, so earth current cannot be seen.",
    "circuit_assumed": "The record holds several circuits, and nothing says which is the site's line. Any "
    "distance holds only if the one named is, and if no second breaker feeds it. Choose "
    "the channels to settle it.",
    "fault_on_other_circuit": "The fault is on another of the record's circuits than the one chosen.",
    "phases_by_order": "The channels' names do not give their phases, so they were taken as A, B and C in the"
    " file's order.",
    "phases_renumbered": "The chosen numbers put the phases in another order than the channels' names. Were "
    "they meant for another export?",
    "not_primary": "The record is not in volts and amperes, and no ratio was given, so the current is not known.",
    "prefiltered": "The relay had already filtered these samples, which blurs the start of the fault.",
    "open_conductor": "A conductor has parted. It may be live, and within reach from the ground.",
    "may_be_external": "From this end alone, the fault may also lie past the far end. The interval reaches that end.",
    "wiring_suspect": "The load before the event shows a CT or a VT wired backwards. This answer corrects for it.",
    "loss_of_potential": "A voltage transformer has lost its supply. Check its fuse or breaker.",
    "neutral_displaced": "The network is not solidly earthed, so this fault can stand without tripping anything.",
    "self_clearing": "The fault went out by itself. A failing joint or insulator does that before it fails for good.",
    "restriking": "The fault goes out and strikes again.",
    "analysis_failed": "Something happened, but its analysis failed. Look at the stored waveform.",
}

_FOR_THE_ENGINEER = frozenset(
    {
        # The answer has been corrected for these, or its interval already holds them.
        *("susceptance_estimated", "high_resistance", "short_window", "no_prefault", "ct_saturation", "vt_transient"),
        *("clipped", "stuck_channel", "missing_samples", "meter_set_aside", "wiring_suspect", "prefiltered"),
        # These tell how the fault went, or how it was recorded.
        *("arcing", "growing", "evolving", "energised_onto_fault", "first_shot_used", "acb_rotation", "two_cts"),
        *("line_to_line_voltages", "phases_by_order", "not_primary", "type_disagrees", "outside_training_range"),
    }
)


def changes_the_plan(flag: str) -> bool:
    """Whether a crew should look elsewhere, look further, or take more care. A flag that is not known here may."""
    return flag not in _FOR_THE_ENGINEER
