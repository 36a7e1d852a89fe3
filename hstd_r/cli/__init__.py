"""The ``hstd-r`` command: arguments, reading table files, printing."""
