"""The likelihood's data and derivatives, which the optimizers and the samplers share. docs/methods.md has the model."""
