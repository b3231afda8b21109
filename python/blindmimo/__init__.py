"""A blind multi-user receiver: separates K users on M antennas with no pilots."""
