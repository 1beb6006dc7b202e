"""Market quotes, and reading them from files and frames."""

from svjjax._quotes.quotes import Quotes

__all__ = ["Quotes"]
