"""Tells what is on the air: separates the senders, and then measures each one alone."""
