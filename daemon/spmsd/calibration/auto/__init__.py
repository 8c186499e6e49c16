"""`--method auto`: the likeliest axis under the learned prior. docs/methods.md has the equations."""
