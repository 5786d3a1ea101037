site_name: smrhet
exclude_docs: "*.py"
theme: readthedocs
nav:
  - Start: index.md
  - Guides:
      - files.md
      - checks.md
      - results.md
      - choosing.md
      - institutions.md
      - many-fits.md
      - peers.md
  - Models:
      - poisson.md
      - spatial.md
      - meta.md
      - multilevel.md
      - tables.md
      - mixtures.md
      - rate-difference.md
  - Evidence:
      - trust.md
      - papers.md
      - simulations.md
      - speed.md
  - Reference:
      - limits.md
      - upgrading.md
      - saved-format.md
      - api.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
