"""Text, workbooks and Parquet, as sheets of cells."""
