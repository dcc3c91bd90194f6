site_name: plantguard
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py]
extra_css: [site.css]
validation:
  anchors: warn
  unrecognized_links: warn
  omitted_files: warn
not_in_nav: /examples/

theme:
  name: material
  font: false  # The site loads nothing from elsewhere.
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Is it the right tool?: choosing.md
  - One plant:
      - plants.md
      - uncertainty.md
      - From a log: calibration.md
      - processes.md
      - cars.md
      - running.md
      - terminal-sets.md
  - Robots:
      - drones.md
      - arms.md
      - fleets.md
      - robots.md
      - lidar.md
      - onboard.md
  - Deploying:
      - modbus.md
      - modbus-reference.md
      - ROS 2: ros2.md
      - Scans and drones: ros2-sensors.md
      - Nav2: nav2.md
      - audit.md
      - export.md
      - fmu.md
      - gymnasium.md
      - troubleshooting.md
  - Attack studies:
      - scenarios.md
      - lab.md
      - campaigns.md
      - caution.md
  - Theory:
      - theory.md
      - guarantee.md
      - tubes.md
      - rounding.md
  - Reference:
      - glossary.md
      - api.md
      - reference.md
      - benchmarks.md
      - changelog.md
      - contributing.md
