"""A filter as a folder of C. `c/` holds the parts that are the same for every design."""
