site_name: rydlgt
site_description: Truncated SU(N) lattice QCD on neutral-atom machines
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [.ci/manual.py]
markdown_extensions: [tables, fenced_code, pymdownx.superfences]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
