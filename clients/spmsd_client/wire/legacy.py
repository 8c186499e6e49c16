"""Messages that typed decoding stumbles on: from old encoders, which mix up text and bytes, or with odd keys."""

import msgpack

_TEXT_KEYS = {b"source", b"run", b"dtype"}
_MAP_HEADS = {*range(0x80, 0x90), 0xDE, 0xDF}
_STRING_HEADS = {*range(0xA0, 0xC0), 0xD9, 0xDA, 0xDB, 0xC4, 0xC5, 0xC6}
_DEEPEST_MAP = 3
_MOST_KEYS = 1000


def respell(body: bytes, depth: int = 1) -> bytes:
    """The same message with its keys and names as text, and `data` as bytes.

    Keys that are no text at all are left out. Arrays and `meta` are not unpacked.
    """
    if not body or body[0] not in _MAP_HEADS or depth > _DEEPEST_MAP:
        return body
    unpacker = msgpack.Unpacker(max_buffer_size=len(body))
    unpacker.feed(body)

    def next_packed() -> bytes:
        start = unpacker.tell()
        unpacker.skip()
        return body[start : unpacker.tell()]

    try:
        key_count = unpacker.read_map_header()
        if key_count > _MOST_KEYS:
            return body
        pairs = [(next_packed(), next_packed()) for _ in range(key_count)]
    except msgpack.OutOfData:
        raise ValueError("the message is cut short") from None
    pairs = [(packed_key, value) for packed_key, value in pairs if packed_key[0] in _STRING_HEADS]
    parts = [msgpack.Packer().pack_map_header(len(pairs))]
    for packed_key, value in pairs:
        key = msgpack.unpackb(packed_key, raw=True)
        if value[0] in _STRING_HEADS and (key in _TEXT_KEYS or key == b"data"):
            content = msgpack.unpackb(value, raw=True)
            value = msgpack.packb(content if key == b"data" else content.decode())
        elif key != b"meta":
            value = respell(value, depth + 1)
        parts += [msgpack.packb(key.decode(errors="replace")), value]
    return b"".join(parts)
