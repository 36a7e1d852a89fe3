# conda-forge supplies this itself; a local conda-build needs it.
python_min:
  - "3.10"
