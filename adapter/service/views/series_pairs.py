"""Whether a session's two sides are compared."""

from adapter.core.market.matching.match_view import is_compared as is_compared
