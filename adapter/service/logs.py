"""Setting up the log, which is readable text on a terminal and JSON otherwise.

The log must never hold a token or a bid.
"""

import logging
import sys
from contextlib import suppress

import structlog


class _LenientLogger(structlog.WriteLogger):
    """A logger that ignores write errors, so that a full disk does not crash the node."""

    def msg(self, message: str) -> None:
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = exception = critical = msg


def configure_logs() -> None:
    """Send the node's log, and the warnings of its libraries, to stderr in one format."""
    shared: list[structlog.typing.Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    # Tracebacks are plain, since the richer ones print local variables, which may be secret.
    rendering: list[structlog.typing.Processor] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[*shared, *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _LenientLogger(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(_without_request_text)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *rendering],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)


def _without_request_text(record: logging.LogRecord) -> bool:
    """Replace aiohttp's report of a malformed request, which quotes it and may reveal a token.

    This is a logging filter that keeps every record.
    """
    error = record.exc_info[1] if record.exc_info else None
    if type(error).__module__ == "aiohttp.http_exceptions":
        record.msg = f"malformed request: {type(error).__name__}"
        record.args = ()
        record.exc_info = None
    return True
