"""Packets, and the codes that protect them, each behind the interface in `codes`."""
