"""What every method shares during a solve. Start at context.py."""
