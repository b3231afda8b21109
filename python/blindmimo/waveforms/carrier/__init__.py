"""One carrier, with root-raised-cosine pulses or at one sample a symbol."""
