"""From soft symbols to packets."""
