"""From symbols to samples, and from snapshots back to the symbols' grid."""
