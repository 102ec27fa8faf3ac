"""Positions, and the messages that change them."""
