"""A model's prediction outside this package: as SQL, Python, R, LaTeX or a workbook."""
