site_name: astra_volproj
site_description: Exact CT projectors for users of the ASTRA Toolbox
use_directory_urls: false  # so that the built pages open without a server
watch: [astra_volproj]
hooks: [tools/manual/hooks.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Swap the projector: how-to/swap.md
      - Choose a method: how-to/choose-a-method.md
      - Use weights and your own prior: how-to/weights-and-priors.md
      - Calibrate the geometry: how-to/calibrate.md
      - Remove rings and cupping: how-to/artefacts.md
      - Learn through the projector: how-to/pytorch.md
      - Use a GPU: how-to/gpu.md
      - Reconstruct a large scan: how-to/large-scan.md
      - Speed up a slow scan: how-to/slow-scan.md
      - Reproduce the paper: how-to/paper.md
  - Reference:
      - Projectors and operators: reference/operators.md
      - Reconstruction methods: reference/methods.md
      - Measured scans: reference/scans.md
      - Phantoms and pictures: reference/phantoms.md
      - The drop-in: reference/drop-in.md
      - The command line: reference/command-line.md
      - Scan files: reference/scan-files.md
      - Saved files: reference/saved-files.md
  - Explanation:
      - The model: explanation/model.md
      - Filtered back projection: explanation/fbp.md
      - Inside mbir: explanation/mbir.md
      - How a scan is read and checked: explanation/preprocessing.md
      - Image quality: explanation/comparisons.md
      - Speed on the CPU: explanation/performance.md
      - GPUs and clusters: explanation/gpus-and-clusters.md
      - The code: explanation/code.md
      - From the paper's cuts to the kernels: explanation/cuts.md

theme:
  name: material
  font: false  # the default is fetched from a third party
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [style.css]

markdown_extensions:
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
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
