site_name: gbdsl
site_description: Graph algorithms in GraphBLAS notation, fused and compiled to native code
site_dir: build/site
use_directory_urls: false  # so that the pages open from a folder, with no server
strict: true
validation:
  nav: {omitted_files: warn}
  links: {anchors: warn, unrecognized_links: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins: [search, offline]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub makes

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Writing algorithms:
      - notation.md
      - paper.md
      - algorithms.md
      - optimiser.md
      - plans.md
      - from-python-graphblas.md
  - Using them:
      - python.md
      - files.md
      - cli.md
      - networkx.md
  - Scale:
      - dense.md
      - large.md
      - gpu.md
      - mpi.md
      - performance.md
  - limits.md
  - architecture.md
