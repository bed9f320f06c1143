"""A bank of records: their spectra, whether analysed or not, and how typical each is of the site."""
