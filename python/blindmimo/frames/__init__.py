"""What users send: constellations, and the frame or slot with its header."""
