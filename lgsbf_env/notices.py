"""Tell the user what a file held, or why work is slow. It goes to the logger `lgsbf_env`."""

import logging
import sys

__all__ = ["tell"]
_logger = logging.getLogger("lgsbf_env")


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Names from users' files must not move the cursor.
        text = "".join(c if c.isprintable() else " " for c in record.getMessage())
        print(f"lgsbf-env: {text}", file=sys.stderr, flush=True)


_logger.addHandler(_ToStandardError())
_logger.propagate = False
if _logger.level == logging.NOTSET:
    _logger.setLevel(logging.INFO)


def tell(message: str) -> None:
    """One line on standard error, unless the logger's level is above INFO."""
    _logger.info("%s", message)
