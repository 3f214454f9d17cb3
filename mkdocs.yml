site_name: spdecub
site_description: Expectations of stochastic PDEs, with error bars
use_directory_urls: false # so that the pages also open as files
theme:
  name: material
  font: false
  palette:
    primary: indigo
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.integrate
extra_css: [manual.css]
nav:
  - Tutorial:
      - A first expectation: index.md
  - How-to:
      - State a problem:
          - Equations and fields: equations.md
          - White and Q-Wiener noise: noise.md
          - Random data: random_data.md
          - Complex equations: complex.md
          - Spectral spaces: spaces.md
          - Finite elements: firedrake.md
          - Ready-made models: models.md
      - Compute:
          - Paths and long times: paths.md
          - Sensitivities: sensitivities.md
          - Many digits by cubature: digits.md
          - Choose a method: methods.md
          - Cubature formulas: cubature.md
          - Clusters and checkpoints: clusters.md
      - Look at results:
          - Pictures: plotting.md
          - Convergence studies and diagnostics: diagnostics.md
          - Files: files.md
      - Interest rates:
          - Yield curves: curves.md
          - The HJM model: hjm.md
  - Gallery:
      - gallery/index.md # scripts/manual_hooks.py adds the examples
  - Explanation:
      - The method: theory.md
      - Error bars and limits: accuracy.md
      - The estimator and the audit: estimator.md
      - The default method: default_method.md
      - Performance: performance.md
      - Architecture: architecture.md
      - The expression graph: expressions.md
  - Reference:
      - API reference: api.md
validation:
  omitted_files: warn
  anchors: warn
hooks: [scripts/manual_hooks.py]
markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual_hooks.py:AsUsersCallThem]
            docstring_options:
              returns_named_value: false
              returns_multiple_items: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: true
            show_root_heading: true
            show_source: false
