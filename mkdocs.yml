site_name: pdisc
theme:
  name: readthedocs
  highlightjs: false # Pygments colours the code, with no script from the network
  navigation_depth: 2
extra_css: [site.css]
hooks: [.ci/mathml.py]
markdown_extensions:
  - tables
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 76 # ruff folds each signature to this
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Tutorial: index.md
  - Installing: installing.md
  - Solving:
      - choosing.md
      - solvers.md
      - own-equation.md
      - accuracy.md
      - evolution.md
      - periodic.md
      - odes.md
      - running-schemes.md
      - performance.md
  - Symmetry:
      - concepts.md
      - symmetries.md
      - groups.md
      - large-groups.md
      - derive.md
      - explicit-solutions.md
      - gravity.md
  - Everyday use:
      - formulas.md
      - command-line.md
      - files.md
      - plots.md
      - clusters.md
  - The paper:
      - reproducing.md
      - paper-map.md
      - misprints.md
  - Look up:
      - api.md
      - architecture.md
