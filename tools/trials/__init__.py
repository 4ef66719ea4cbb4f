"""Full-size trials of the promises about long runs."""
