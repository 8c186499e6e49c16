"""From traces to peaks."""
