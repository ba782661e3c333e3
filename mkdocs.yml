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

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
  - How to:
      - Bring data: [data.md, formats.md, fetching.md]
      - Build a model: [training.md, parameters.md, postprocessors.md, weather.md, upstream.md, regional.md]
      - Forecast: [daily-run.md, on-duty.md, decisions.md, peaks.md, levels.md]
      - Judge: [verification.md, value.md]
      - Go further: [networks.md, extending.md, gpu.md]
  - Theory: [hbv.md, pretrained.md, qrnn.md, spread.md, scores.md, papers.md]
  - performance.md
  - Notebooks:
      - notebooks/1-first-forecast.md
      - notebooks/2-correct-another-model.md
      - notebooks/3-inside-your-torch-model.md
      - notebooks/4-peaks-and-warnings.md
      - notebooks/5-your-own-training-loop.md
  - Reference: [commands.md, python.md]
  - Project: [CHANGELOG.md, CONTRIBUTING.md, architecture.md]
