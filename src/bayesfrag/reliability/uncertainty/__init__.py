"""What moves the analysed curves: model error, unknown covariates and evidence."""
