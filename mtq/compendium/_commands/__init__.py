"""The command line: a file for each command, which schedules the work and prints."""
