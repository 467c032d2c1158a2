site_name: lgsbf-env
docs_dir: build/manual  # `make docs` gathers the README, the manual and the files that they link to
site_dir: build/site
use_directory_urls: false  # so that it opens from the disk
theme:
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
nav:
  - README.md
  - Start here:
      - docs/primer.md
      - docs/choosing.md
      - docs/glossary.md
  - Guides:
      - docs/train-an-agent.md
      - docs/score-a-controller.md
      - docs/clone-an-expert.md
      - docs/targets.md
      - docs/district.md
      - docs/learn-a-beamformer.md
      - docs/change-the-model.md
  - Environments:
      - docs/environments.md
      - docs/choices.md
      - docs/sleep.md
      - docs/queue.md
      - docs/delivery-v1.md
      - docs/switch-off.md
      - docs/delivery-v0.md
  - Learning:
      - docs/training.md
      - docs/datasets.md
      - docs/libraries.md
  - Comparing:
      - docs/results.md
      - docs/evaluation.md
      - docs/controllers.md
      - docs/oneshot-v2.md
  - Your data:
      - docs/own-data.md
      - docs/traffic.md
  - The model:
      - docs/model.md
      - docs/solver.md
      - docs/reproduction.md
  - Reference:
      - docs/performance.md
      - docs/formats.md
      - docs/api.md
      - docs/architecture.md
      - docs/superseded.md
