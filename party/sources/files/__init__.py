"""Step 1, open: the bytes of a file, a pipe or a folder, and the lines in them."""
