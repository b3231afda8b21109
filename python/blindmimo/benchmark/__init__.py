"""`blindmimo bench`: times everything in one run, so that its ratios can be trusted."""
