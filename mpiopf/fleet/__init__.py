"""Fleets of power and heat units, and the files that describe them."""
