"""The paper's `claims` and its `published` points, and our values held `against_paper`."""
