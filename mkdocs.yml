site_name: femdemag
site_description: Demagnetizing and stray fields of magnets on unstructured meshes
use_directory_urls: false  # so that links work when the site is opened from the disk

theme:
  name: material
  font: false  # the default fonts are fetched from the network
  icon:
    logo: material/magnet
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - toc.follow
extra_css:
  - stylesheets/manual.css

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
hooks:
  - scripts/site_examples.py
  - scripts/site_mathematics.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site_docstrings.py]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_", "^__call__$"]
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Guide:
      - tutorial.md
      - pull.md
      - python.md
      - command.md
      - geometry.md
      - magnetization.md
      - materials.md
      - material-data.md
      - formats.md
      - studies.md
      - gallery.md
  - Reference:
      - reference/magnet.md
      - reference/magnetization.md
      - reference/materials.md
      - reference/solver.md
      - reference/solution.md
      - reference/studies.md
      - reference/errors.md
  - Background:
      - theory.md
      - validation.md
      - standard-problems.md
      - performance.md
      - architecture.md
      - bibliography.md
