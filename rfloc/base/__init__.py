"""What every layer uses: errors, units, text, compiled kernels and progress."""
