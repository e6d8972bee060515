site_name: pymc_csrbf
site_description: Compactly supported Wendland distributions for PyMC
strict: true

nav:
  - index.md
  - Distributions:
      - distributions.md
      - sampling.md
      - variational.md
      - diagnostics.md
  - Estimators:
      - estimators.md
      - posteriors.md
      - networks.md
      - file-format.md
  - Evidence:
      - paper.md
      - benchmarks-nodes.md
      - benchmarks-estimators.md
      - benchmarks-networks.md
  - Inside:
      - maths.md
      - architecture.md
  - api.md

validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
