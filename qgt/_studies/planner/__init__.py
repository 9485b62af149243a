"""Finds the design with the fewest tests that meets a risk."""
