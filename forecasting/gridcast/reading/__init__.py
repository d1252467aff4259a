"""The one reader of users' files. docs/files.md lists the forms that it knows.

`reader.read_series` is the way in. A file is opened (`files`), and one of the `layouts` turns it into a `table`. The
rest is the same for all: its columns get `roles`, and the chosen rows (`selection`) become `times` and `values`.
May import `pipeline` and the folders below.
"""
