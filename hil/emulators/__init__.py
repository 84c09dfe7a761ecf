"""Emulated radios, written from the vendors' sources. They share no code with the drivers."""
