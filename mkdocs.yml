site_name: pygam_formula
site_description: Generalized additive models with mgcv's formulas and mgcv's numbers
use_directory_urls: false  # so that the built site can be opened from a folder
exclude_docs: |
  figures/
  hooks.py
  shared_options.py
  __pycache__/
hooks: [docs/hooks.py]

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [wide.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            extensions: [docs/shared_options.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - ozone.md
      - california.md
      - insurance.md
      - trial.md
  - How to fit:
      - terms.md
      - matrices.md
      - soap-films.md
      - quantiles.md
      - smoothness.md
      - mixed-models.md
      - large-data.md
      - classical.md
      - sklearn.md
  - How to use a fit:
      - checking.md
      - prediction.md
      - effects.md
      - answers.md
      - clusters.md
      - plots.md
      - saving.md
  - Reference:
      - formulas.md
      - data.md
      - smooths.md
      - families.md
      - errors.md
      - reference.md
      - coming-from-mgcv.md
      - coming-from-pygam.md
  - Background:
      - methods.md
      - performance.md
      - coverage.md
      - contributing.md
