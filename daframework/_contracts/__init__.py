"""What plugins implement, and what the scheduler hands them."""
