# `make docs` builds this into build/site. The site loads nothing from other hosts.
site_name: tnlindblad
site_description: Lindblad master equations for quantum chains
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  tools/*
  !tools/site.css
hooks: [docs/tools/pages.py, docs/tools/formulas.py]
watch: [README.md, tnlindblad]
extra_css: [tools/site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "!^(label|operators)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - tutorial/first-chain.md
      - tutorial/long-chain.md
      - tutorial/experiment.md
      - tutorial/sweep.md
  - Models:
      - systems.md
      - geometry.md
      - experiments.md
      - qutip.md
  - Solvers:
      - methods.md
      - errors.md
      - trajectories.md
      - dense.md
      - steady-states.md
      - lpdo.md
  - Jobs:
      - job-files.md
      - sweeps.md
      - cluster.md
      - file-format.md
  - Background:
      - theory.md
      - paper.md
      - benchmarks.md
      - architecture.md
  # docs/tools/pages.py adds the pages that come from the docstrings.
  - Reference:
      - interface.md
