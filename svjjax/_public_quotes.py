from svjjax._quotes.examples import example_quotes
from svjjax._quotes.quotes import Quotes

__all__ = ["Quotes", "example_quotes"]
