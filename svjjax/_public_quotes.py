from svjjax._quotes.quotes import Quotes

__all__ = ["Quotes"]
