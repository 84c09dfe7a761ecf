"""CSV tables: positions and ranges, however they were saved."""
