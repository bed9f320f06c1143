"""The figures. Each function draws on `ax`, or on a new figure."""
