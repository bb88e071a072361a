"""The data sets that the papers report on. Users download them under their own licences."""
