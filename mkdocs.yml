site_name: lowrank-recsys
site_description: Collaborative filtering with no tuning, and with error bars.
# So that the built site can be read from disk, without a server.
use_directory_urls: false
hooks: [scripts/site_files.py]
watch: [README.md, CONTRIBUTING.md, lowrank_recsys]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Home: README.md
  - Getting started:
      - docs/tutorial.md
      - docs/shop.md
      - docs/surprise.md
  - Using it:
      - docs/data.md
      - datasets/README.md
      - docs/recommending.md
      - docs/time.md
      - docs/attributes.md
      - docs/evaluation.md
      - docs/commands.md
      - docs/model-file.md
      - docs/cluster.md
      - docs/matrices.md
      - docs/serving.md
      - docs/deploying.md
  - How it works:
      - docs/model.md
      - docs/lists.md
      - docs/solvers.md
      - docs/paper.md
      - docs/benchmarks.md
  - Reference:
      - docs/api.md
      - CONTRIBUTING.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub gives headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/site_parameters.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
