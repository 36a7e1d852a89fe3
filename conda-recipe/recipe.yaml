schema_version: 1

context:
  version: "0.4.0"

package:
  name: hstd-r
  version: ${{ version }}

# For conda-forge, replace the path by the url and sha256 of a published sdist.
source:
  path: ..

build:
  number: 0
  noarch: python
  script: ${{ PYTHON }} -m pip install . -vv --no-deps --no-build-isolation
  python:
    entry_points:
      - hstd-r = hstd_r.cli.main:main

requirements:
  host:
    - python ${{ python_min }}.*
    - hatchling >=1.27
    - pip
  run:
    - python >=${{ python_min }}
    - r-base >=4.4,<4.6
    - r-glmnet
    - r-mass
    - r-statmod
    - r-survival
    - rpy2 >=3.5.17
    - numpy >=1.24.4
    - pandas >=2.1
    - narwhals >=2.10.1
    - scipy >=1.11
    - scikit-learn >=1.6
    - joblib >=1.4
    - threadpoolctl >=3.1
    - matplotlib-base >=3.7
    - tqdm >=4.66
    - python-calamine >=0.3.1
    - charset-normalizer >=3.3
    - jinja2 >=3.1

tests:
  - python:
      imports:
        - hstd_r
      python_version: ${{ python_min }}.*
      # conda's rpy2 is built for its R, and need not meet the cap that pip's needs.
      pip_check: false
  - requirements:
      run:
        - python ${{ python_min }}.*
    script:
      - hstd-r doctor

# For conda-forge, add the project's public address as homepage.
about:
  summary: Regression with interactions and squares that keeps strong heredity, selected by R's glmnet and step
  license: GPL-2.0-or-later
  license_file: LICENSE

extra:
  # For conda-forge, list the GitHub name of at least one person who agrees to it.
  recipe-maintainers: []
