"""From a dataset to arrays: which runs count, their covariates, and the units that they fall into."""
