"""One file for each kind of event. Each has `weigh(scene)`, which gives its explanations with their evidence."""
