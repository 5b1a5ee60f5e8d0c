"""Tables of codes: their file, their families and how they are compiled."""
