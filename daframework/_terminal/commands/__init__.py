"""One module for each command. Import heavy modules inside `execute`, so that `--help` stays quick."""
