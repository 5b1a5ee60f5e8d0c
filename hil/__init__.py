"""Hardware-in-the-loop control of phased-array beamformer boards."""

__version__ = "0.1.0"
