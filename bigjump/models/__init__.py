"""What defines the total S."""
