"""Step 3, read: a table of raw cells for each format."""
