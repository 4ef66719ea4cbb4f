"""Our times beside the peers'."""
