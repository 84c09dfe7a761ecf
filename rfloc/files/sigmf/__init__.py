"""Recordings of IQ, as SigMF."""
