# conda env create, from this folder. The packages are those of `make .venv`: pyproject.toml
# declares them and requirements.lock pins them.
name: fpsketch
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[cluster,dev]
