"""Step 2, detect: how the lines of a text or a sheet are laid out."""
