"""The mode `bursts`: every burst at its best, one after the other on one output."""
