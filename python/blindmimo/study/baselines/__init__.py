"""The receivers that the detector is compared with. Each maps an Observation to an Estimate."""
