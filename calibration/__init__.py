"""Learning the hardware from readings, and trimming."""
