"""Synthetic streams, real data sets and file reading."""
