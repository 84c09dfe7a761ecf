"""What is kept on disk: SigMF recordings, CSV tables and the CPU's report log.

docs/formats.md describes each.
"""
