"""The kinds of model. `kind` says what each must provide."""
