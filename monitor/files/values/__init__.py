"""What a cell can mean: numbers, dates and names."""
