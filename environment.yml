# conda env create -f environment.yml && conda activate rmc-lib
# pyproject.toml is the one list of dependencies, and a test keeps this file in step with it.
name: rmc-lib
channels:
  - conda-forge
dependencies:
  - python=3.13
  - make
  - numpy>=2.0
  - scipy>=1.15
  - numba>=0.61
  - scikit-learn>=1.5
  - pandas>=2.2.2
  - matplotlib>=3.10
  - jupyterlab>=4.2
  - ipywidgets>=8.1
  - nbconvert>=7.16
  - papermill>=2.6
  - pytest>=8.2
  - nbval>=0.11
  - pip
  - pip:
      - --editable .[test]
