site_name: sdrekit
theme: readthedocs
nav:
  - index.md
  - Guide:
      - platforms.md
      - tutorial.md
      - plants.md
      - robots.md
      - recording.md
      - loops.md
      - predictive.md
      - choosing.md
      - discrete.md
      - observers.md
      - attenuation.md
      - large.md
      - analysis.md
      - ensembles.md
      - real-time.md
      - export.md
      - export-predictive.md
      - migration.md
  - Reference:
      - api.md
      - command-line.md
      - files.md
      - limits.md
  - Evidence:
      - benchmarks.md
      - accuracy.md
      - paper.md
  - Internals:
      - architecture.md
  - Methods:
      - Overview: methods.md
      - methods/lyapunov.md
      - methods/cold.md
      - methods/cascade.md
      - methods/certificates.md
      - methods/discrete.md
      - methods/forms.md
      - methods/targets.md
      - methods/horizon.md
      - methods/observers.md
      - methods/sparse.md
      - methods/hjb.md
      - methods/simulation.md
      - methods/export.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            heading_level: 3
            members_order: source
            filters: ["!^_", "^__call__$"]
validation:
  anchors: warn
  omitted_files: warn
