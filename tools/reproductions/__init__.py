"""Full-size experiments: each claim of a paper beside our figure."""
