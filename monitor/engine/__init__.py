"""A book: prices, positions, the close, limits and incidents."""
