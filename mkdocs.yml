site_name: jsir
site_description: Estimate the transmission rate, R0 and R(t) of epidemics from case counts, on JAX
use_directory_urls: false  # so that the built pages open from disk
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /examples/
hooks: [docs/hooks.py]
watch: [jsir, examples]

theme:
  name: material
  font: false  # web fonts would be fetched from another site
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Overview: index.md
  - How do I start?:
      - first-fit.md
      - data.md
      - drift.md
      - forecasts.md
      - published.md
      - reports.md
      - streams.md
      - groups.md
      - panels.md
      - peers.md
  - Which method should I use?:
      - choosing.md
      - comparing.md
      - studies.md
  - How do I get estimates?:
      - fitting.md
      - posteriors.md
      - summaries.md
      - reconstruction.md
      - batches.md
      - results.md
  - How do I use my own model?:
      - models.md
      - simulation.md
      - likelihoods.md
  - How do I build on jsir?:
      - pure.md
      - extending.md
  - What is it called?:
      - command.md
      - reference.md
  - How does it work?:
      - equations.md
      - performance.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [docs/constructors.py]
            heading_level: 3
            members: false  # the reference names those that are public
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
