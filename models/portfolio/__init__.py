"""Models of the P&L that today's exposures would have had over the window."""
