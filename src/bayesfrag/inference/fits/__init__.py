"""What fitting gives back: draws, fits and comparisons, and their files."""
