site_name: hstd_r
site_description: Regression with interactions and squares that keeps strong heredity
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Start:
      - install.md
      - method.md
      - selectors.md
  - Case studies:
      - cases/prices.md
      - cases/trial.md
      - cases/experiment.md
      - cases/claims.md
      - cases/prognosis.md
  - Use:
      - data.md
      - guard.md
      - small-models.md
      - constraints.md
      - tables.md
      - results.md
      - evaluation.md
      - inference.md
      - export.md
      - from-r.md
      - shim.md
      - performance.md
  - Command line:
      - command.md
      - files.md
  - audit.md
  - Reference:
      - api.md
      - model-file.md
      - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # The public classes complete their docstrings at import time.
            force_inspection: true
            inherited_members: true
            filters:
              - "!^_"
              # Fitted attributes are listed under their class.
              - "!_$"
              # scikit-learn's own methods.
              - "!^set_|^get_params$|metadata"
              # Defaults on the base class, which would show the docstrings of str and bool.
              - "!^(forbid|guard|interactions|missing_values|reference|shapes|scaling|shift|squares|standardization)$"
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            docstring_section_style: list
