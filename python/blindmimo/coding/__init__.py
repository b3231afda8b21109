"""The codes that protect a packet, each behind the interface in `codes`."""
