# conda env create -f environment.yml && conda activate rmc-lib
# pip takes the packages from pyproject.toml, at the versions in constraints.txt.
name: rmc-lib
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[test]
