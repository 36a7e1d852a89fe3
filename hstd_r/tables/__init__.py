"""Reading table files as people save them.

A file travels one way: bytes (``files``) → rows of text (``delimited``, ``workbook``) → named
columns of text (``layout``, ``parquet``) → values (``values``). ``reader`` joins the steps. Cells
stay text until a column is used, so a column that is left out can never stop a run.
"""
