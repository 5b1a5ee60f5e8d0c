"""XY scanners, which carry a probe over a plane in front of the array."""
