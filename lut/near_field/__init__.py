"""Planar near-field scans: the far field, its uncertainty and the aperture."""
