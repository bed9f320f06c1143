"""Running a plan in worker processes, and collecting what they found."""
