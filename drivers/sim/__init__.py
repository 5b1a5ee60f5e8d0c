"""The simulated bench. Only its drivers, its emulators and tests may read its truth."""
