"""Run a notebook, and say what is wrong with the run.

`source` reads a notebook without a kernel. `execute` runs it with papermill, under a `monitor`.
In the kernel, `record` hands back what it has drawn and answered, and `findings` judges that.
"""
