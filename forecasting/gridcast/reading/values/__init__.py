"""From the cells that hold values to numbers in one unit, for every layout."""
