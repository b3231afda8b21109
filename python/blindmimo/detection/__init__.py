"""Blind detection of aligned frames: `Detector`, and each of its stages in numpy."""
