"""What a sender may send."""

VERSION = 1
MAX_MESSAGE_BYTES = 32 * 2**20
MAX_PEAKS = 20_000
MAX_SAMPLES = 2_000_000
MAX_NAME_CHARACTERS = 256
MAX_META_BYTES = 2**20
MAX_META_DEPTH = 32
MAX_MISS_COUNT = 10**6
# Below what SQLite and NumPy hold, with room to count on.
MAX_SEQ = 2**62
# Far past any real flight time or area, and safe to square and to sum in 32-bit floats.
MAX_MAGNITUDE = 1e18
