"""What can be learned from a stored run. Nothing here runs a model."""
