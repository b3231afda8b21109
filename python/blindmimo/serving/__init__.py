"""Serves the separator's outputs to SDR programs, as an RTL-SDR on the network would."""
