"""Blind detection on an OFDM grid, whose channel varies over subcarriers and symbols."""
