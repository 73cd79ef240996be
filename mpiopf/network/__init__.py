"""A power network as typed arrays, with its readers, writers and validation."""
