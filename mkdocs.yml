# The manual as a site: `mkdocs serve` shows it, and scripts/test builds it into build/site.
site_name: napari-mrf-zoom
site_description: T1, T2 and off-resonance maps from MR fingerprinting scans
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  /templates/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

extra_css: [site.css]

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the network.

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - warnings.md
      - fitting.md
      - protocols.md
      - raw.md
      - undersampled.md
      - large-data.md
      - phantom.md
      - contributing.md
  - Reference:
      - glossary.md
      - widget.md
      - command-line.md
      - api.md
      - formats.md
      - schedules.md
      - pulseq.md
      - saved-maps.md
  - Explanation:
      - played.md
      - misfit.md
      - validation.md
      - search.md
      - tables.md
      - speed.md
      - paper.md
