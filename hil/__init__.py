"""Tests that run on real radios, or on emulated ones through the vendors' real libraries."""
