"""Closed-loop trim: small changes of codes, tried on the bench, that deepen nulls and notches."""
