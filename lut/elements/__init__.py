"""Embedded element patterns, and the files that hold them."""
