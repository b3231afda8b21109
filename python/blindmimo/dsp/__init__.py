"""Small pieces of signal processing that know nothing of links."""
