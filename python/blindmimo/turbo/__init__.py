"""The loop between the decoder and the detector."""
