site_name: lp-resolve-agent
site_description: Good policies for Gymnasium environments from few steps, by linear programming
use_directory_urls: false  # so that site/ can be read with no server
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: index.md
  - tutorial.md
  - evidence.md
  - limits.md
  - Guides:
      - baseline.md
      - tuning.md
      - store.md
      - quantities.md
      - catalogue.md
      - fleet.md
      - time.md
      - data.md
      - arrays.md
      - criteria.md
      - parallel.md
      - uncertain.md
      - report.md
      - explain.md
      - deployment.md
      - drift.md
      - environments.md
      - sb3.md
  - How it works: [overview.md, defaults.md, tabular.md, paired.md, units_method.md, ensemble.md, method.md]
  - Reference:
      - choices.md
      - api.md
      - features.md
      - lp.md
      - sampler.md
      - bundled.md
      - glossary.md
      - references.md
      - architecture.md
      - changelog.md

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
