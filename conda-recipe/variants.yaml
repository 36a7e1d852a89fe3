# conda-forge supplies this itself; a local build needs it.
python_min:
  - "3.10"
