"""What a cell means: a number, a time or a key, however it is spelled."""
