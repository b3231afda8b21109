"""OFDM: subcarriers, a cyclic prefix, and slots."""
