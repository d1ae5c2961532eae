site_name: emuray
theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, content.code.copy]
nav:
  - Overview: index.md
  - Guide:
    - guide/install.md
    - guide/first-job.md
    - guide/your-model.md
    - guide/inversion.md
    - guide/clusters.md
    - guide/without-meteorology.md
    - guide/paper.md
    - guide/limits.md
  - Results: results.md
  - Reference:
    - Using it: [reference/commands.md, reference/keys.md, reference/python.md, reference/campaigns.md, reference/guides.md, reference/clusters.md]
    - Files: [reference/formats.md, reference/weather.md, reference/observations.md, reference/stilt.md]
    - Equations: [reference/surrogate.md, reference/inversion.md, reference/method.md, reference/uncertainty.md]
    - Making it: [reference/model-card.md, reference/architecture.md, lab/README.md]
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
