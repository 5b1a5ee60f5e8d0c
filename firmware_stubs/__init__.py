"""C99 sources that play a table on a microcontroller."""
