format: jb-book
root: book/index
chapters:
  - file: notebooks/retrial_repair
  - file: book/verdicts
  - file: book/errata
  - file: book/versions
