"""The parsers of single columns of cells: text, numbers, times and zones."""
