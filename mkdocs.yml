site_name: pymc_csrbf
site_description: Compactly supported Wendland distributions for PyMC
strict: true

nav:
  - Home: index.md
  - concepts.md
  - Tutorials:
      - A hierarchical model: tutorials/hierarchical_model.py
      - A bounded column: tutorials/bounded_density.py
      - An untidy table: tutorials/untidy_table.py
      - A network: tutorials/network.py
  - In PyMC models:
      - distributions.md
      - sampling.md
      - variational.md
  - Fitting tables:
      - estimators.md
      - columns.md
      - posteriors.md
      - networks.md
      - large-tables.md
  - Reference:
      - diagnostics.md
      - file-format.md
      - limits.md
      - api.md
  - Evidence:
      - paper.md
      - benchmarks-nodes.md
      - benchmarks-estimators.md
      - benchmarks-columns.md
      - benchmarks-networks.md
  - Inside:
      - maths.md
      - architecture.md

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

extra_css: [site.css]

extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.js

plugins:
  - search
  - mkdocs-jupyter:
      include: ["tutorials/*.py"]
      execute: true
      allow_errors: false
      markdown_cell_processor: mkdocs
      no_prompt: true
      # The cache cannot see a change in the package.
      cache: !ENV [CSRBF_CACHE_TUTORIALS, false]
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # The table style calls every parameter without a stated default "required".
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_", "!^(at_rows|read)$"] # Those two take rows that are already encoded.
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
