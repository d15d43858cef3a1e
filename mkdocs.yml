site_name: irpipe
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
plugins: [search]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guide:
      - guide/recording.md
      - guide/running.md
      - guide/frames.md
      - guide/logs.md
      - guide/viewer.md
      - guide/rois.md
      - guide/tubes.md
      - guide/heated.md
      - guide/branches.md
      - guide/streams.md
      - guide/results.md
      - guide/sensors.md
      - guide/series.md
      - guide/reference.md
      - guide/campaign.md
      - guide/model.md
      - guide/rigs.md
      - guide/evaporator-model.md
      - guide/clusters.md
  - Reference:
      - reference/settings.md
      - reference/commands.md
      - reference/api.md
      - glossary.md
      - upgrading.md
  - Methods and validation:
      - methods/radiometry.md
      - methods/paths.md
      - methods/geometry.md
      - registration.md
      - methods/tracking.md
      - methods/clocks.md
      - methods/balance.md
      - methods/heater.md
      - methods/branches.md
      - methods/streams.md
      - methods/response.md
      - methods/model.md
      - methods/rigs.md
      - methods/evaporator-model.md
      - validation.md
      - performance.md
  - For developers:
      - structure.md
      - dev/systems.md
      - dev/demo.md
      - dev/cues.md
      - dev/frame-readers.md
      - dev/packed-cubes.md
