"""What every joint model of the factors shares: its state, its forecast and its draws."""
