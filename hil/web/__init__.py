"""`beamhil live`: the bench in a browser."""
