"""The values that pass between plugins."""
