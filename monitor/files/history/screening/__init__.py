"""Doubting a history: what in it is more likely a fault of the file than a move of the market."""
