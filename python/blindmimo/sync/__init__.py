"""From a stream of snapshots to frames and packets: aligned, or as a radio records them."""
