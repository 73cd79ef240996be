"""Candidates in, objective and violation out."""
