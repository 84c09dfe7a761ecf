"""Sweeps over simulated sites, and the monograph's experiments."""
