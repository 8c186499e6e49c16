"""From the bytes of a particle to the bytes of its result: what `run` and `calibrate` share."""
