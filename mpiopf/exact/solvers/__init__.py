"""IPOPT, Clarabel and HiGHS. Each says how it ended."""
