"""One output, from weights that change with time and frequency: `combine` and `cancel`."""
