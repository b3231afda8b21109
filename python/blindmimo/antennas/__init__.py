"""The array and its snapshots: shape, delays, DC and noise."""
