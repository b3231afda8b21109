"""Follows each sender of one carrier on its own: its timing, carrier, echoes and movement."""
