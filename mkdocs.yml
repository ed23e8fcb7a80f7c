site_name: Rigidex
site_description: Exact similarity search and deduplication for 3D molecules and crystals
site_dir: build/site
hooks: [docs/site/pages.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, rigidex]

# The site must work from a folder, and ask nothing of any other host.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: indigo }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo }
extra:
  generator: false
  # Without a script of this name, the offline plugin would fetch one.
  polyfills: [site/iframe-worker.js]
extra_css: [site/style.css]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_overloads: false
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            line_length: 90

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { pygments_lang_class: true }
  - toc: { permalink: true }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - installing.md
      - tutorial.md
      - distances.md
  - Guides:
      - conformers.md
      - crystals.md
      - surfaces.md
      - motifs.md
      - data-sets.md
      - neighbours.md
      - report.md
      - cluster.md
  - Reference:
      - commands.md
      - presets.md
      - api.md
      - api-reference.md
      - formats.md
      - invariants.md
      - api-invariants.md
      - library-format.md
      - limits.md
      - Sample data: samples.md
      - glossary.md
  - Evidence and proofs:
      - how-it-works.md
      - rmsd-proofs.md
      - crystal-distances.md
      - performance.md
      - benchmarks.md
      - architecture.md
