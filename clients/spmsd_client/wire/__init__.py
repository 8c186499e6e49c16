"""Messages to bytes and back, with the limits on them. Knows no socket."""

from spmsd_client.wire.codec import decode, decode_fields, encode, with_fields
from spmsd_client.wire.errors import REASONS, BadMessage
from spmsd_client.wire.inbound import (
    INSTRUMENTS,
    Header,
    Heartbeat,
    Miss,
    Particle,
    decode_heartbeat,
    decode_miss,
    decode_particle,
    fingerprint,
    peek,
)
from spmsd_client.wire.spectrum import Axis, Spectrum

POLARITIES = ("pos", "neg")

__all__ = [
    "INSTRUMENTS",
    "POLARITIES",
    "REASONS",
    "Axis",
    "BadMessage",
    "Header",
    "Heartbeat",
    "Miss",
    "Particle",
    "Spectrum",
    "decode",
    "decode_fields",
    "decode_heartbeat",
    "decode_miss",
    "decode_particle",
    "encode",
    "fingerprint",
    "peek",
    "with_fields",
]
