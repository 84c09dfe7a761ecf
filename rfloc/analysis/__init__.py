"""Looking at results: fixes against the truth, and what one snapshot holds."""
