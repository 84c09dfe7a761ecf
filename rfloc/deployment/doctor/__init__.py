"""`rfloc doctor`: check a host and its radios, in the order in which things go wrong."""
