"""Analysis results, from a table to the dataset that the models fit."""
