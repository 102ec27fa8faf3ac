"""Prices: the open day's, and the closes before it."""
