"""A start for one more user, on what the tracked ones leave: warm if it is known, or else blind."""
