"""Why a message is refused."""

REASONS = ("too_large", "not_msgpack", "version", "field", "array", "axis", "topic")
_MOST_DETAIL_CHARACTERS = 300


class BadMessage(ValueError):
    """A message that is refused. `reason` is one of REASONS."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason
        self.detail = detail[:_MOST_DETAIL_CHARACTERS]
        super().__init__(reason, self.detail)

    def __str__(self) -> str:
        return self.detail
