"""Receives the slots of an `Allocation` on the loop: known symbols start it, and a code helps."""
