site_name: bidlens
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the network.
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [agent, adapters]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - ideas.md
  - start.md
  - Walk-throughs:
      - guides/shade-bids.md
      - guides/set-floors.md
      - guides/study-tenders.md
      - guides/own-exchange.md
      - guides/fleet.md
  - Earning:
      - surplus.md
      - revenue.md
      - gain.md
      - prebid.md
      - advice.md
      - values.md
  - Markets:
      - moving.md
      - dependence.md
      - smooth.md
      - models.md
  - Tables:
      - backtest.md
      - logs.md
      - layouts.md
      - recorded.md
      - notebook.md
  - Going live:
      - live.md
      - dashboard.md
      - journal.md
      - serving.md
      - openrtb.md
      - adapters.md
  - Reference:
      - scenarios.md
      - abilities.md
      - simulator.md
      - results.md
      - reference.md
      - architecture.md
  - Method and proofs:
      - method.md
      - proofs.md
      - proofs/revealed.md
      - proofs/logs.md
      - proofs/tables.md
      - proofs/windows.md
      - proofs/segments.md
      - proofs/surplus.md
      - proofs/uplift.md
      - proofs/fleet.md
      - proofs/backtest.md
      - proofs/advice.md
      - proofs/resampled.md
      - proofs/lower-bound.md
      - proofs/format-1.md
  - Measurements:
      - benchmarks.md
      - real-data.md
      - benchmarks/surplus.md
      - benchmarks/revenue.md
      - benchmarks/gain.md
      - benchmarks/certified.md
      - benchmarks/smooth.md
      - benchmarks/moving.md
      - benchmarks/dependence.md
      - benchmarks/features.md
      - benchmarks/advice.md
      - benchmarks/values.md
      - benchmarks/backtest.md
      - benchmarks/tables.md
      - benchmarks/methods.md
      - benchmarks/live.md
      - benchmarks/fleet.md
      - benchmarks/core.md
