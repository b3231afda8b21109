"""One carrier's front end: from snapshots to frames, and the refit of their streams."""
