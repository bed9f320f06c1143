"""What a posterior must give for curves, and demands that are made from others."""
