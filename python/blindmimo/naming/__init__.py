"""Which user each stream is, and how it is rotated: by the header, the CRC or continuity."""
