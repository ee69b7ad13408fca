"""Step 6, select rows: the plan for a table, and the sources that follow it."""
