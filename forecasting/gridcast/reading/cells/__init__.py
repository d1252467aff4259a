"""The spellings of one cell: a number, a date or a time of day."""
