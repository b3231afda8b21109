"""Coherent radios on the network, which stand where a recording does."""
