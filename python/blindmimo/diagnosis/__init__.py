"""Looks at the samples themselves, and names what is wrong with them."""
