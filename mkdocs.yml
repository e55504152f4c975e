site_name: bayesfrag
site_description: Bayesian seismic fragility for Python
use_directory_urls: false  # so that the site opens from a folder
strict: true
hooks: [.ci/site_hooks.py]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - tables.md
      - glossary.md
  - How to:
      - priors.md
      - warnings.md
      - updating.md
      - Fit structural analyses: analyses.md
      - Let the median depend on the design: covariates.md
      - Find what units share: shared-terms.md
      - Fit a survey and its shaking: surveys.md
      - Predict from a partial inspection: inspection.md
      - Find drivers and the next test: decisions.md
      - Extend the model: pymc.md
      - pelicun.md
      - dependence.md
      - Run a portfolio or an OpenQuake job: portfolios.md
      - Assess a system by its fault tree: systems.md
      - Calibrate and plan: studies.md
  - Notebooks: []
  - Look up:
      - api.md
      - formats.md
      - study-files.md
      - between-stages.md
      - methods.md
      - engines.md
      - limits.md
      - upgrading.md
      - validation.md
      - benchmarks.md
  - Reference: []
  - Develop:
      - contributing.md
      - architecture.md
