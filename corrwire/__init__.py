"""Correlations between two distant tables, from a few hundred bytes."""
