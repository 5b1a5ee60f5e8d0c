"""The time gate: the antenna's direct path, told from the room's echoes by a sweep."""
