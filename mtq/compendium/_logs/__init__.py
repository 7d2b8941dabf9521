"""Read a log of starts and ends: its rows (`reader`) and their `times`."""
