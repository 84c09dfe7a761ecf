"""Real-time indoor positioning with software-defined radios."""
