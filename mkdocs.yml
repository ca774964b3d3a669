# `make docs` builds the site. docs/site/hooks.py takes its navigation from README.md.
site_name: popdsl
site_description: A modelling language and compiler for population ecologists
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
watch: [README.md]
extra_css: [site/site.css]
extra_javascript: [site/site.js]
exclude_docs: |
  /site/*
  !/site/site.*
  /reproduce/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # so that a page fetches nothing from elsewhere
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal }

plugins:
  - search:
      separator: '[\s\-,:=()\[\]"`/.]+'

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub gives, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
