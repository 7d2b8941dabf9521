# Build with `mtq book`. It executes and checks the notebooks, writes the verdict and version
# pages, and then runs Jupyter Book with this file on a scratch copy.
title: Infinite-server queues with multiplicative transitions
author: the mtq project
copyright: ""
exclude_patterns: [".*", "**/.*", _build, _runs]

execute:
  execute_notebooks: "off"

bibtex_bibfiles: [book/references.bib]

latex:
  use_jupyterbook_latex: false

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

sphinx:
  config:
    # Jupyter Book's own list, less sphinx_thebe, which puts a script error on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - mtq.compendium._sphinx
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    default_role: code
    html_show_copyright: false
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []
    myst_heading_anchors: 3
    napoleon_google_docstring: false
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    nb_code_prompt_hide: Hide code
    nb_code_prompt_show: Show code
    nb_render_markdown_format: myst
    # Types in docstrings are plain words, or belong to NumPy, whose index needs a network.
    nitpick_ignore_regex: [["py:class", ".*"]]
