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
  - start.md
  - Guides:
      - guides/shade-bids.md
      - guides/set-floors.md
      - guides/study-tenders.md
      - guides/own-exchange.md
      - guides/fleet.md
  - Topics:
      - gain.md
      - curves.md
      - tables.md
      - advice.md
      - results.md
  - Going live:
      - live.md
      - serving.md
      - openrtb.md
      - prebid.md
  - Reference:
      - scenarios.md
      - abilities.md
      - format.md
      - reference.md
      - architecture.md
  - Method and proofs:
      - method.md
      - method/buyer.md
      - method/seller.md
      - method/smooth.md
      - method/windows.md
      - method/dependence.md
      - method/models.md
      - method/advice.md
      - method/values.md
      - method/tables.md
      - method/journal.md
      - method/simulator.md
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
      - benchmarks/real-data.md
      - benchmarks/surplus.md
      - benchmarks/requests.md
      - benchmarks/revenue.md
      - benchmarks/gain.md
      - benchmarks/prebid.md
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
