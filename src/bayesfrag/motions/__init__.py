"""Ground motions: reading, measuring, selecting and generating them."""
