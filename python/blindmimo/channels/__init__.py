"""What lies between the users and the receiver: arrays, channel models and impairments."""
