"""Finding sources from readings, and keeping a null or a beam on one."""
