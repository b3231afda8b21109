"""GNU Radio shells around the other packages: ports, tags and messages, no signal processing."""
