"""`rfloc demo`: a simulated corridor, surveyed, calibrated and then run as real processes."""
