"""What lies between the users and the receiver: channel models and impairments."""
