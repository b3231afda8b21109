"""Tracking: each frame or slot of a steady link starts from the ones before it."""
