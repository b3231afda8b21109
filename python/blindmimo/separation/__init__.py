"""Separation of signals whose form is unknown."""
