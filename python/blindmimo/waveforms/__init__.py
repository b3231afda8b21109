"""From symbols to samples, and the filters and timing that lead back."""
