"""The Python API. `rfloc` itself offers its names, and docs/python.md lists them."""
