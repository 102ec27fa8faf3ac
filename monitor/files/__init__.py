"""Reading price and tick files as people have them, and writing tables."""
