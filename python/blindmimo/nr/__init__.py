"""The uplink of 5G NR: its grants, and the allocation and transport blocks that they give."""
