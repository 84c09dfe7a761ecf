"""When lost snapshots stop being bad luck, and the radio should be reopened."""

from rfloc.radio.protocol import CaptureLostError, RadioError

STALLED_AFTER = 5  # snapshots lost in a row


class Losses:
    def __init__(self, name: str) -> None:
        self._name = name
        self._in_a_row = 0

    def add(self, cause: str, remedy: str) -> RadioError:
        """Count a lost snapshot, and return the error to raise for it."""
        self._in_a_row += 1
        if self._in_a_row < STALLED_AFTER:
            return CaptureLostError(f"{self._name}: {cause}; {remedy}")
        return RadioError(f"{self._name}: {cause}, {self._in_a_row} times in a row; {remedy}")

    def clear(self) -> None:
        self._in_a_row = 0
