# The site loads nothing from other hosts. So it has no web fonts, no repo_url (whose widget calls GitHub) and no Mermaid.
site_name: gridcast
site_description: Calibrated streaming forecasts of irradiance, prices, PV, wind and load
strict: true
use_directory_urls: false  # so that site/index.html also opens from disk

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.top, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

extra_css: [site.css]

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [schemas, forecasting, connectors]
          options:
            preload_modules: [gridcast_schemas]  # gridcast exports its GridcastError
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Backtest and compare: backtest.md
      - Periods, sums and questions: decisions.md
      - Known inputs: known-inputs.md
      - Revisions and plans: amending.md
      - Day-ahead streams: day-ahead.md
      - From a sensor to a forecast: guides/sensors.md
      - A home's battery plan: guides/home.md
      - Microgrid dispatch: guides/dispatch.md
      - Trading: guides/trading.md
      - The archive: archive.md
      - Studies: guides/studies.md
      - Python API: python.md
  - Running an engine:
      - Operations: guides/operations.md
      - A fleet of sites: guides/fleet.md
      - Changing a running engine: changing.md
      - Deployment: deployment.md
      - Kafka: kafka.md
      - Backup and restore: backup.md
      - Runbook: runbook.md
  - Manual:
      - Configuration: configuration.md
      - Wire format: wire-format.md
      - Files: files.md
      - What a tick stands for: sampling.md
      - Models: models.md
      - The pretrained network: model-card.md
      - Guarantees: guarantees.md
      - Bad values and changed regimes: damage.md
      - Thresholds: reference/checks.md
      - Architecture: architecture.md
  - API reference:
      - reference/index.md
      - reference/library.md
      - reference/scores.md
      - reference/client.md
      - reference/messages.md
      - reference/models.md
      - reference/builtin-models.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/unseen.md
      - benchmarks/accuracy.md
      - benchmarks/reliability.md
      - benchmarks/damage.md
      - benchmarks/day-ahead.md
      - benchmarks/models.md
      - benchmarks/decisions.md
      - benchmarks/alarms.md
      - benchmarks/faults.md
      - benchmarks/resources.md
      - benchmarks/speed.md
  - Glossary: glossary.md
  - Bibliography: bibliography.md
