"""Declare parameters (`kinds`), read their `values`, and put them in a notebook (`injection`)."""
