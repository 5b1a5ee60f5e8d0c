"""Talking to things: boards, receivers, positioners and the simulated bench."""
