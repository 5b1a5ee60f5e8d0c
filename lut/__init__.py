"""Pure maths and its files: arrays, patterns, synthesis, code choice, tables and exports."""
