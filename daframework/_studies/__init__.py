"""Further model runs around an experiment: forecasts, sensitivity and sweeps."""
