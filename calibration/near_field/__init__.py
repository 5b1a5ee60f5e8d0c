"""Calibration on a scanner: park and probe, and the coded scan of a plane."""
