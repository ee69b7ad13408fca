"""The `sample` target: the Pearson r of a finite table, from codewords on mixed data."""
