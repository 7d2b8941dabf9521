"""A notebook as a page: a `rerun` and its `run_page`, a `table_page` of runs, JupyterLab's copy.

`markup` and `bibliography` hold what these share with the book.
"""
