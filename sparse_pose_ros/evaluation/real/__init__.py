"""Real sensors against a reference: pairs of files, MVNX, and the data sets of the papers."""
