"""The predicted pattern of some weights: its field, its worst points and its figures."""
