"""Everything that varies between draws: the table of random sources, and their distributions."""
