site_name: pygam_formula
site_description: Generalized additive models with mgcv's formulas and mgcv's numbers
use_directory_urls: false  # so that the built site can be opened from a folder
exclude_docs: figures/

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
  - Starting:
      - ozone.md
      - california.md
      - coming-from-mgcv.md
      - coming-from-pygam.md
  - Writing a model:
      - formulas.md
      - data.md
      - smooths.md
      - terms.md
      - matrices.md
      - soap-films.md
      - families.md
  - Fitting:
      - smoothness.md
      - large-data.md
      - classical.md
  - After the fit:
      - checking.md
      - prediction.md
      - effects.md
      - answers.md
      - plots.md
      - saving.md
      - sklearn.md
  - Reference:
      - reference.md
      - errors.md
      - performance.md
      - coverage.md
      - methods.md
      - contributing.md
