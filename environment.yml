# conda env create -f environment.yml
# Versions come from pyproject.toml.
name: rspace
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -e .[cases]
