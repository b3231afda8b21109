"""Finds the channels of a wide band, and takes them out of it."""
