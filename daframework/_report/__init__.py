"""Self-contained HTML pages about stored runs."""
