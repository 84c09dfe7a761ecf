"""The site file: one TOML file that describes an installation, and that every node reads."""
