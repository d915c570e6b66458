site_name: femdemag
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - tutorial.md
  - python.md
  - command.md
  - geometry.md
  - formats.md
  - studies.md
  - theory.md
  - validation.md
  - standard-problems.md
  - performance.md
  - architecture.md
