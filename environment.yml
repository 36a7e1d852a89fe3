# Everything that hstd_r needs. Then, in the checkout: pip install --no-deps .
name: hstd-r
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - pip
  - r-base>=4.4,<4.6
  - r-glmnet
  - r-mass
  - r-statmod
  - r-survival
  - rpy2>=3.5.17
  - numpy>=1.24.4
  - pandas>=2.1
  - narwhals>=2.10.1
  - scipy>=1.11
  - scikit-learn>=1.6
  - joblib>=1.4
  - threadpoolctl>=3.1
  - matplotlib-base>=3.7
  - tqdm>=4.66
  - python-calamine>=0.3.1
  - charset-normalizer>=3.3
  - jinja2>=3.1
