# For conda and Binder. pip installs the same pinned packages that `make book` uses. JupyterLab
# comes from conda, as Binder's image has a `notebook` that fits only a JupyterLab of its choice.
name: mtq
channels:
  - conda-forge
dependencies:
  - python=3.11
  - jupyterlab>=4.2,<5
  - pip
  - pip:
      - -c requirements.lock
      - -e .[book]
