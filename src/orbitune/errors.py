"""The failures that callers are expected to tell apart."""


class InputError(ValueError):
    """A setting or a file is wrong. The message names the key, or the file and line, and the remedy."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run after it had saved a checkpoint."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number
