"""One driver, and one short file for each method."""
