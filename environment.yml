# conda env create -f environment.yml
# Versions come from pyproject.toml.
name: rspace
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # h5py and numba-cuda have no wheels for 3.15
  - pip
  - pip:
      - -e .[cases]
