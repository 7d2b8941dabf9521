format: jb-book
root: book/index
chapters:
  - file: notebooks/retrial_uptime
