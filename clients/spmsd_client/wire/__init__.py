"""Messages to bytes and back, with the limits on them. Knows no socket."""

from spmsd_client.wire.codec import decode, decode_fields, encode, with_fields
from spmsd_client.wire.inbound import (
    Axis,
    BadMessage,
    Header,
    Heartbeat,
    Particle,
    Spectrum,
    decode_heartbeat,
    decode_particle,
    fingerprint,
    peek,
)

POLARITIES = ("pos", "neg")

__all__ = [
    "POLARITIES",
    "Axis",
    "BadMessage",
    "Header",
    "Heartbeat",
    "Particle",
    "Spectrum",
    "decode",
    "decode_fields",
    "decode_heartbeat",
    "decode_particle",
    "encode",
    "fingerprint",
    "peek",
    "with_fields",
]
