"""What `daf new-plugin` writes."""
