"""Work on results: evaluation, inspection, sweeps, planning, and their plots."""
