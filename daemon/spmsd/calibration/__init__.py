"""From coarse peak positions to a mass axis. Positions are worked in u = sqrt(m/z), which is linear in flight time."""
