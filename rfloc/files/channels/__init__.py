"""Channel files: NumPy archives with one row for each look, as docs/formats.md describes them.

`layout` names the arrays, `npz` moves their rows in and out, `columns` and `values` refuse what
cannot be right, and `writer` and `reader` go between rows and `Channel`s. `recording` is a
format of its own: what a live AP stores in place of its samples.
"""
