"""A small made-up option chain with known vols, written in each vendor's layout."""

import csv
import datetime as dt
import io
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

import svjjax as sj

SPOT, RATE, DIVIDEND = 2500.0, 0.04, 0.015
TODAY = dt.date(2026, 3, 4)
EXPIRIES = (dt.date(2026, 4, 24), dt.date(2026, 6, 26), dt.date(2027, 1, 29))
STRIKES = (2200, 2300, 2400, 2500, 2600, 2700, 2800)
HALF_SPREAD = 0.25


def smile(strike, years):
    distance = np.log(strike / SPOT)
    return 0.22 + 0.02 * years - 0.2 * distance + 0.5 * distance**2


def forward(years):
    return SPOT * np.exp((RATE - DIVIDEND) * years)


def black(strike, years, sign, vol=None):
    deviation = (vol or smile(strike, years)) * years**0.5
    upper = np.log(forward(years) / strike) / deviation + deviation / 2
    cdf = NormalDist().cdf
    value = forward(years) * cdf(sign * upper) - strike * cdf(sign * (upper - deviation))
    return float(sign * np.exp(-RATE * years) * value)


class Option(NamedTuple):
    expiry: dt.date
    strike: int
    letter: str

    @property
    def years(self):
        return (self.expiry - TODAY).days / 365

    @property
    def kind(self):
        return "call" if self.letter == "C" else "put"

    @property
    def vol(self):
        return round(float(smile(self.strike, self.years)), 8)

    @property
    def mid(self):
        return round(black(self.strike, self.years, 1 if self.letter == "C" else -1), 6)

    @property
    def spread(self):
        return round(self.mid - HALF_SPREAD, 6), round(self.mid + HALF_SPREAD, 6)

    @property
    def symbol(self):
        return f"XYZ{self.expiry:%y%m%d}{self.letter}{self.strike * 1000:08d}"


PAIRS = [(Option(e, k, "C"), Option(e, k, "P")) for e in EXPIRIES for k in STRIKES]
OPTIONS = [option for pair in PAIRS for option in pair]
CALLS = [call for call, _ in PAIRS]


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def read(rows, **arguments):
    return sj.read_quotes(io.StringIO(rows if isinstance(rows, str) else as_csv(rows)), **arguments)


def stacked(options=OPTIONS):
    header = ["date", "spot", "expiry", "strike", "type", "bid", "ask"]
    return [header, *([TODAY, SPOT, o.expiry, o.strike, o.kind, *o.spread] for o in options)]


def matrix(heading=lambda option: round(option.years, 12), corner="strike"):
    columns = [Option(expiry, 0, "C") for expiry in EXPIRIES]
    rows = ([strike, *(column._replace(strike=strike).vol for column in columns)] for strike in STRIKES)
    return [[corner, *map(heading, columns)], *rows]


def assert_is_the_chain(quotes, options=CALLS):
    np.testing.assert_allclose(quotes.strike, [option.strike for option in options], rtol=1e-12)
    np.testing.assert_allclose(quotes.maturity, [option.years for option in options], rtol=1e-10)
    np.testing.assert_allclose(quotes.vol, [option.vol for option in options], atol=1e-6)
    frame = quotes.to_frame()
    np.testing.assert_allclose(frame.forward, forward(quotes.maturity), rtol=1e-7)
    np.testing.assert_allclose(frame.discount, np.exp(-RATE * quotes.maturity), rtol=1e-7)
    assert quotes.market.spot == SPOT


def _cboe(titles, header, row):
    return [*titles, header.split(","), *(row(call, put) for call, put in PAIRS)]


def _old_label(option):
    month = chr(ord("A" if option.letter == "C" else "M") + option.expiry.month - 1)
    return f"{option.expiry:%y %b} {option.strike}.00 (XYZ{option.expiry:%y%d}{month}{option.strike}-E)"


def _side(option):
    return [option.symbol, 1.5, -0.25, *option.spread, 12, 0.9, 0.5, 0.001, 340]


_SIDE = "Last Sale,Net,Bid,Ask,Vol,IV,Delta,Gamma,Open Int"
_SIDE_BY_SIDE = f"Expiration Date,Calls,{_SIDE},Strike,Puts,{_SIDE}"
_LACKING = {"spot": SPOT, "date": TODAY}

# Each layout with the arguments that supply what it lacks.
LAYOUTS = {
    "stacked": (stacked(), {}),
    "cboe 2011": (
        _cboe(
            [["XYZ (MADE UP INDEX)", SPOT, "+7.25", ""], ["Mar 04 2026 @ 16:00 ET", ""]],
            "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,",
            lambda *pair: [cell for o in pair for cell in (_old_label(o), 0.0, 0.0, *o.spread, 3, 20)],
        ),
        {},
    ),
    "cboe 2020": (
        _cboe(
            [
                ["^XYZ (Made Up Index)", SPOT, -10.5],
                ["Mar 04 2026 @ 18:24 ET", "Bid", 2490.5, "Ask", 2510.5, "Size", "1x1", "Vol", ""],
            ],
            _SIDE_BY_SIDE,
            lambda c, p: [f"{c.expiry:%m/%d/%Y}", *_side(c), f"{c.strike}.000", *_side(p)],
        ),
        {},
    ),
    "cboe 2026": (
        _cboe(
            [
                [],
                ["MADE UP", f"Last: {SPOT}", "Change:  -4.5"],
                ["Date: 4 March 2026 at 21:30 GMT+0", "Bid: 2490"],
            ],
            _SIDE_BY_SIDE,
            lambda c, p: [f"{c.expiry:%a %b %d %Y}", *_side(c), c.strike, *_side(p)],
        ),
        {},
    ),
    "datashop": (
        [
            [
                "underlying_symbol",
                "quote_date",
                "root",
                "expiration",
                "strike",
                "option_type",
                "close",
                "bid_size_1545",
                "bid_1545",
                "ask_1545",
                "underlying_bid_1545",
                "underlying_ask_1545",
                "active_underlying_price_1545",
                "implied_volatility_1545",
            ],
            *(
                [
                    *("^XYZ", "3/4/2026 0:00:00", "XYZ", f"{o.expiry:%m/%d/%Y} 0:00:00", o.strike),
                    *(o.letter.lower(), 0, 100, *o.spread, SPOT - 1, SPOT + 1, 0, 0),
                ]
                for o in OPTIONS
            ),
        ],
        {},
    ),
    "yfinance": (
        [
            [
                "",
                "contractSymbol",
                "lastTradeDate",
                "strike",
                "lastPrice",
                "bid",
                "ask",
                "impliedVolatility",
                "inTheMoney",
            ],
            *(
                [i, o.symbol, "2026-03-03 19:37:33+00:00", o.strike, 1.0, *o.spread, 1e-5, True]
                for i, o in enumerate(OPTIONS)
            ),
        ],
        _LACKING,
    ),
    "optionsdx": (
        [
            [
                "[QUOTE_UNIXTIME]",
                " [QUOTE_READTIME]",
                " [QUOTE_DATE]",
                " [UNDERLYING_LAST]",
                " [EXPIRE_DATE]",
                " [DTE]",
                " [C_IV]",
                " [C_SIZE]",
                " [C_BID]",
                " [C_ASK]",
                " [STRIKE]",
                " [P_BID]",
                " [P_ASK]",
                " [P_IV]",
                " [STRIKE_DISTANCE]",
            ],
            *(
                [
                    *(
                        1772658000,
                        " 2026-03-04 16:00",
                        f" {TODAY}",
                        SPOT,
                        f" {c.expiry}",
                        round(c.years * 365),
                    ),
                    *(0.3, " 1 x 2", *c.spread, c.strike, *p.spread, " ", 50),
                ]
                for c, p in PAIRS
            ),
        ],
        {},
    ),
    "optionmetrics": (
        [
            [
                "secid",
                "date",
                "exdate",
                "cp_flag",
                "strike_price",
                "best_bid",
                "best_offer",
                "impl_volatility",
            ],
            *(
                [
                    100001,
                    f"{TODAY:%Y%m%d}",
                    f"{o.expiry:%d%b%Y}".upper(),
                    o.letter,
                    o.strike * 1000,
                    *o.spread,
                    "",
                ]
                for o in OPTIONS
            ),
        ],
        {"spot": SPOT},
    ),
    "broker": (
        [
            ["Description", "Last Price", "Bid Price", "Ask Price", "% Change", "Implied Volatility"],
            *(
                [f"XYZ {o.expiry:%b %d %Y} {o.strike:,}.00 {o.kind.title()}", "N/A"]
                + [f"${price:,.6f}" for price in o.spread]
                + ["-1.5%", f"{o.vol:.2%}"]
                for o in OPTIONS
            ),
        ],
        _LACKING,
    ),
    "exchange page": (
        [
            ["Underlying Index: XYZ 2,500.00 As on 04-Mar-2026"],
            ["CALLS", "", "", "", "", "", "PUTS"],
            ["OI", "LTP", "BID", "ASK", "EXPIRY", "STRIKE", "BID", "ASK", "LTP", "OI"],
            *(
                ["1,23,450", "-", *c.spread, f"{c.expiry:%d-%b-%Y}", f"{c.strike:,}.00", *p.spread, "-", "-"]
                for c, p in PAIRS
            ),
        ],
        {},
    ),
    "puts on the left": (
        [
            ["Expiry", "Bid", "Ask", "Strike", "Bid", "Ask"],
            *([c.expiry, *p.spread, c.strike, *c.spread] for c, p in PAIRS),
        ],
        _LACKING,
    ),
    "a type and a strike on each side": (
        [
            ["Type", "Strike", "Expiry", "Bid", "Ask"] * 2,
            *(
                [cell for o in pair for cell in (o.kind, o.strike, o.expiry, *o.spread)]
                for pair in zip([put for _, put in PAIRS], CALLS[::-1], strict=True)
            ),
        ],
        _LACKING,
    ),
    "row numbers, an exchange code and unknown symbols": (
        [
            ["X", "Symbol", "Exch", "K", "Expiry", "Side", "Mark"],
            *([i, f"N{i}", "C", o.strike, o.expiry, o.letter, o.mid] for i, o in enumerate(OPTIONS, 1)),
        ],
        _LACKING,
    ),
    "a section for each expiry": (
        [
            row
            for expiry in EXPIRIES
            for row in (
                [f"{expiry:%B %d, %Y}"],
                ["Call Bid", "Call Ask", "Strike", "Put Bid", "Put Ask"],
                *([*c.spread, c.strike, *p.spread] for c, p in PAIRS if c.expiry == expiry),
            )
        ],
        _LACKING,
    ),
    "prices": (
        [["K", "T", "call", "put"], *([c.strike, c.years, c.mid, p.mid] for c, p in PAIRS)],
        {"spot": SPOT},
    ),
    "calls only": (
        [
            ["Strike", "Days to expiry", "CallPrice"],
            *([c.strike, round(c.years * 365), c.mid] for c in CALLS),
        ],
        {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND},
    ),
    "vols": (
        [["maturity", "strike", "vol"], *([c.years, c.strike, c.vol] for c in CALLS)],
        {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND},
    ),
    "vols by moneyness with the market in columns": (
        [
            ["Moneyness", "Tenor", "Implied vol (%)", "S", "r", "q"],
            *([c.strike / SPOT, f"{c.years * 365:.0f}D", 100 * c.vol, SPOT, "4%", DIVIDEND] for c in CALLS),
        ],
        {},
    ),
}
