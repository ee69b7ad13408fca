"""Step 5, make keys: one key for each row, from the columns of --key."""
