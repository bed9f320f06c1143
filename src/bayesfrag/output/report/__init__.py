"""The HTML pages: the report of a study, and the check of a model."""
