"""Recordings of IQ, as SigMF.

The `sigmf` package checks these files in the tests, but does not read them here. Version 1.14 loads
all the metadata at once, which takes 600 MB for one AP's day, and so cannot open a torn file.
"""
