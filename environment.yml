# For conda users: the same pins as `make setup`. Run `conda env create -f environment.yml` in the checkout.
name: mdop
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - -r requirements.lock
      - -e .
