site_name: hydroprob
site_description: Probabilistic river forecasts, and how good they are
site_dir: outputs/manual
strict: true
use_directory_urls: false  # so that the pages open from a disk
exclude_docs: tools/*.py
hooks: [docs/tools/site.py]
extra_css: [tools/site.css]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, conf, notebooks]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no page asks another host for anything
  icon: {logo: material/waves}
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.tabs, toc.follow]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

extra:
  polyfills: [tools/iframe-worker.js]

plugins:
  - search:
      # A dot parts words too, so that a key is found without its group.
      separator: '[\s\-,:;=\[\]()"`/]+|\.(?!\d)'
  - offline

nav:
  - Start: [index.md, install.md, choosing.md, glossary.md]
  - Tutorials:
      - tutorials/your-river.md
      - tutorials/your-model.md
      - tutorials/every-day.md
      - tutorials/your-network.md
  - How to:
      - Bring data: [data.md, layouts.md, formats.md, fetching.md]
      - Build a model: [training.md, parameters.md, postprocessors.md, weather.md, upstream.md, regional.md]
      - Forecast: [daily-run.md, on-duty.md, decisions.md, peaks.md, levels.md]
      - Judge forecasts: [verification.md, value.md]
      - Do research:
          - networks.md
          - gpu.md
          - notebooks/inside-your-torch-model.md
          - notebooks/your-own-training-loop.md
          - notebooks/peaks-and-warnings.md
  - Methods: [hbv.md, pretrained.md, qrnn.md, spread.md, scores.md, papers.md]
  - performance.md
  - Reference: [commands.md, python.md]
  - Project: [CHANGELOG.md, CONTRIBUTING.md, architecture.md]
