"""The papers' demand model: jointly lognormal about a line, a parabola or stripes."""
