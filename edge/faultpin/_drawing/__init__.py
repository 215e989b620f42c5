"""The one kit that every page and picture is made from. Users' text is always escaped."""
