"""`rfloc survey`: lead a person from point to point, and keep what `rfloc calibrate` needs.

The guide asks for the UE at the next point, the recorder stores a snapshot of every AP, and the
notebook then labels that moment with the position. Whatever stops it, all labelled points are kept.
"""
