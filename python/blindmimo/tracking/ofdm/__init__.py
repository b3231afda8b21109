"""The loop on OFDM slots: the same steps, on a basis along the band."""
