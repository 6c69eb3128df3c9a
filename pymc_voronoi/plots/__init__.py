"""Pictures of a fit. Each function takes and returns matplotlib axes."""
