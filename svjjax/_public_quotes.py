from svjjax._quotes.examples import example_quotes
from svjjax._quotes.quotes import Quotes
from svjjax._quotes.read import read_quotes

__all__ = ["Quotes", "example_quotes", "read_quotes"]
