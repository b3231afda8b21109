"""The checks behind `blindmimo doctor`. They must run whatever else fails to import."""
