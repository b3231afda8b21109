"""What users send: constellations, the frame with its header, and packets."""
