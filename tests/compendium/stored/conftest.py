collect_ignore = ["specimens"]  # nbval would take their notebooks for tests
