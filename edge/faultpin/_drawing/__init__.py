"""Pictures as inline SVG, with no dependency. Users' text is always escaped."""
