"""A run's record: every reading as it arrives, and what is made from it afterwards."""
