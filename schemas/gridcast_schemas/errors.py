"""The errors that users are meant to read."""


class GridcastError(Exception):
    """A problem with the user's input or servers. Its message is one line that names the cause."""


class Unreachable(GridcastError):
    """A server failed. A running engine waits for it to come back."""


def one_line(error: BaseException) -> str:
    """An error's text, fit for a log line or a terminal."""
    text = " ".join(str(error).split())
    return text if isinstance(error, GridcastError) else f"{type(error).__name__}: {text}"
