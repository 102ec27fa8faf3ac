"""Finding the tables in a sheet, and what their columns are."""
