site_name: smrhet
site_description: Heterogeneity in meta-analysis and disease mapping
use_directory_urls: false  # so that the pages also open from a folder
exclude_docs: |
  *.py
  hooks/
theme:
  name: material
  font: false  # the theme would fetch its fonts from the network
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.prune
    - navigation.tabs
    - search.highlight
    - toc.integrate
extra_css: [manual.css]
nav:
  - Start:
      - index.md
      - tutorial-trials.md
      - tutorial-map.md
      - gallery.md
      - peers.md
  - Models:
      - meta.md
      - tables.md
      - multilevel.md
      - selection.md
      - repeated-measures.md
      - networks.md
      - poisson.md
      - spatial.md
      - panels.md
      - suppressed.md
      - mixtures.md
      - rate-difference.md
  - Guides:
      - files.md
      - checks.md
      - effect-sizes.md
      - standardisation.md
      - choosing.md
      - results.md
      - moderators.md
      - diagnostics.md
      - plots.md
      - institutions.md
      - posterior.md
      - many-fits.md
  - Notebooks: []  # filled by hooks/notebooks.py
  - Evidence:
      - trust.md
      - papers.md
      - simulations.md
      - speed.md
  - Reference:
      - glossary.md
      - references.md
      - limits.md
      - upgrading.md
      - saved-format.md
      - computation.md
      - architecture.md
  - API: []  # filled by hooks/reference.py
validation:
  anchors: warn
  omitted_files: warn
hooks:
  - docs/hooks/examples.py
  - docs/hooks/notebooks.py
  - docs/hooks/reference.py
  - docs/hooks/equations.py
  - docs/hooks/tables.py
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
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
            docstring_section_style: list
            extensions: [docs/hooks/docstrings.py]
            force_inspection: true  # some docstrings are completed at import
            group_by_category: false
            heading_level: 1
            inherited_members: true
            line_length: 110
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
