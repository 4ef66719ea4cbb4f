"""From an experiment file to checked objects."""
