"""What can be held, the risk factors that it needs, and the one valuer."""
