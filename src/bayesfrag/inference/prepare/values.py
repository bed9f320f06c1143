"""What is known of each demand."""

MISSING, EXACT, BOUND = 0, 1, 2
