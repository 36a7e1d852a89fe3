"""A file in, named columns out.

Bytes (``files``) become rows (``delimited``, ``workbook``) from which ``layout`` cuts the table, or
come as columns already (``typed``). A column becomes values only when it is used (``values``).
"""
