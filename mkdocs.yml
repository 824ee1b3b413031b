site_name: jaxate
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/signatures.py]
            heading_level: 3
            filters: ["!^_"]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
nav:
  - Start: index.md
  - Tutorials: [tutorial-analyst.md, tutorial-researcher.md]
  - Real experiments: [plan.md, next.md, analyze.md, files.md]
  - Research: [choosing.md, many-arms.md, covariates.md, trials.md, policies.md, tuning.md, stepping.md, own-classes.md]
  - Machines: [accelerators.md, performance.md]
  - Background: [methods.md, reproduction.md, architecture.md]
  - Look-up: [api.md, reference.md]
