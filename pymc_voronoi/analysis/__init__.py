"""What a fit says beyond its predictions: regimes, sensitivity, LOO and the summary."""
