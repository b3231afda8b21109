"""All that this module changes in GNU Radio's Python, for the flowgraphs that hold its blocks.

`hooks` wraps the methods, `flowgraphs` has what is known of each flowgraph, and `faults` ends one
that has failed. `lib/blocks/scheduler/` is the C++ half, which looks after the buffers.
"""
