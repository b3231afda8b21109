"""The blind start: finds frames in a stream, and detects each with no known channel."""
