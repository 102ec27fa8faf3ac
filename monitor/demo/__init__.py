"""The demo: a desk of real markets, run through 2008."""
