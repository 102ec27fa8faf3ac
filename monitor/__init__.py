"""The product: books of positions, watched with `models` over `streams`."""
