"""Direction finding, and nulls that follow a source: the maths, with no bench."""
