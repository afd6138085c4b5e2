site_name: jaxsyn
site_description: The exact noise of a chemical synapse, in JAX
strict: true
use_directory_urls: false  # so that site/index.html can be read without a server
exclude_docs: "*.py*"
hooks: [docs/outside_pages.py]
watch: [jaxsyn, notebooks, README.md, CONTRIBUTING.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - guides/noise.md
      - guides/train.md
      - guides/receptor.md
      - guides/recordings.md
      - guides/quantal.md
      - guides/kinetics.md
      - guides/neuron.md
      - guides/bits.md
      - methods.md
  - Notebooks:
      - notebooks/1_quick_start.md
      - notebooks/2_the_paper.md
      - notebooks/3_fitting.md
      - notebooks/4_gradients_and_sweeps.md
      - notebooks/5_trains.md
      - notebooks/6_your_own_receptor.md
      - notebooks/7_a_real_cleft.md
      - notebooks/8_quantal_analysis.md
      - notebooks/9_onto_a_neuron.md
      - notebooks/on_a_gpu.md
  - Reference:
      - model.md
      - schemes.md
      - scheme-files.md
      - trains.md
      - cleft.md
      - neuron.md
      - simulation.md
      - commands.md
      - recordings.md
      - quantal.md
      - fitting.md
      - transformations.md
      - accuracy.md
      - paper.md
  - Derivations:
      - derivations/windows.md
      - derivations/cumulants.md
      - derivations/cleft.md
      - derivations/contacts.md
  - measurements.md
  - interface.md
  - architecture.md
  - CONTRIBUTING.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.follow]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives to headings, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            # griffe_sphinx reads the `#:` comments of the presets.
            extensions: [griffe_sphinx, docs/inherited_attributes.py]
            filters: ["!^_", "!^ranges$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_object_full_path: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_source: false
            show_symbol_type_heading: true
