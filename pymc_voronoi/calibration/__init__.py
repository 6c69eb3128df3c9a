"""Field observations of a fitted function: their density, and a sampler for the inputs."""
