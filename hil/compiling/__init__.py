"""The parts of a table's build: the model of each bank, and the processes that share the work."""
