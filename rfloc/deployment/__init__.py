"""Before and around a live site: its plan, its firmware, and checks of its radios."""
