# Zensical reads this file. `make docs` first gathers the pages in `docs_dir`.
site_name: mlcf
site_description: What an expensive simulator gives under uncertain inputs, with intervals
docs_dir: build/pages
use_directory_urls: false

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            inherited_members: [interval]
            members: false
            merge_init_into_class: false
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_root_full_path: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as where the pages are read as plain Markdown.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

# `--strict` makes each of these an error.
validation:
  invalid_links: true
  invalid_link_anchors: true

nav:
  - Start:
      - index.md
      - tutorial.md
      - ideas.md
      - glossary.md
      - coming-from.md
  - Tasks:
      - simulators.md
      - models.md
      - inputs.md
      - tables.md
      - failure.md
      - designs.md
      - sensitivity.md
      - curves.md
      - limit.md
      - calibration.md
      - posteriors.md
      - clusters.md
      - python.md
      - campaigns.md
      - results.md
      - warnings.md
  - Reference:
      - config.md
      - cli.md
      - api.md
      - formats.md
      - stability.md
      - upgrading.md
  - Methods:
      - method.md
      - evidence.md
      - paper.md
      - variational.md
  - Contributing:
      - architecture.md
