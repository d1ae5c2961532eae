site_name: emuray
theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, content.code.copy]
nav:
  - Overview: index.md
  - Using it: [install.md, walkthrough.md, meteorology.md, weather.md, stilt.md, guides.md, observations.md, columns.md, inversion.md, commands.md, python.md, formats.md, clusters.md, pitfalls.md]
  - Citing it: [method.md, uncertainty.md, results.md, model-card.md]
  - Reference: [reference.md, architecture.md, lab/README.md]
hooks: [docs/site_hooks.py]
exclude_docs: "/*.py\n__pycache__"
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            separate_signature: true
            heading_level: 3
            show_bases: false
