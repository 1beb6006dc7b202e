"""Workbooks, frames, Parquet and JSON mean what their own formats say."""

import datetime as dt
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import svjjax as sj
from svjjax._quotes.cells import grid
from tests.quotes import chains
from tests.quotes.chains import (
    CALLS,
    EXPIRIES,
    OPTIONS,
    PAIRS,
    SPOT,
    as_csv,
    assert_is_the_chain,
    read,
    stacked,
)

MARKET = {"spot": SPOT, "rate": chains.RATE, "dividend": chains.DIVIDEND}
CLOSE = int(dt.datetime(2026, 3, 4, 21, 0, tzinfo=dt.UTC).timestamp())


def workbook(rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, number_format in formats.items():
        for cell in book.active[column]:
            cell.number_format = number_format
    return book


def read_book(book, **arguments):
    book.save(file := io.BytesIO())
    return sj.read_quotes(io.BytesIO(file.getvalue()), **arguments)


def frame():
    return pd.read_csv(io.StringIO(as_csv(stacked())), parse_dates=["date", "expiry"])


@pytest.mark.parametrize(("number_format", "unit"), [("0.0%", 1), ('0.0"%"', 100), ("0.0\\%", 100)])
def test_percent_formats(number_format, unit):
    rows = [["T", "Strike", "IV (%)", "Rate (%)"], [1, 0.9 * unit, 1.2 * unit, 0.25 * unit]]
    quotes = read_book(workbook(rows, B=number_format, C=number_format, D=number_format), spot=3)
    assert (quotes.strike[0], quotes.vol[0], quotes.market.rate) == pytest.approx((2.7, 1.2, 0.25))


def test_formulas_without_values_are_named():
    rows = [["K", 0.5, 1, 2], [90, 0.2, "=B2", 0.2], [100, 0.2, "=B3", 0.2]]
    with pytest.warns(sj.InputWarning) as caught:
        assert read_book(workbook(rows), spot=100, rate=0).audit.dropped == {"unreadable": 2}
    assert "no stored value on 2 lines, from line 2" in str(caught[0].message)
    with pytest.raises(ValueError, match="no stored value"):
        read_book(workbook([["K", 0.5, "=B1*2", 2], [90, 0.2, 0.2, 0.2]]), spot=100, rate=0)
    assert len(read_book(workbook([["K", "T", "iv", "memo"], [90, 1, 0.2, "=A2"]]), spot=100, rate=0)) == 1


@pytest.mark.parametrize("save", ["to_excel", "to_csv"])
@pytest.mark.parametrize("across", [None, "type", "swapped"])
def test_multi_indexes(tmp_path, save, across):
    table = frame().set_index(["date", "spot", "expiry", "strike", "type"])
    table = table.unstack("type") if across else table
    table = table.swaplevel(axis=1).sort_index(axis=1) if across == "swapped" else table
    getattr(table, save)(tmp_path / "chain.xlsx")
    assert_is_the_chain(sj.read_quotes(tmp_path / "chain.xlsx"))


def test_a_hidden_sheet_is_left_out_unless_named():
    book = workbook([["K", "T", "iv"], [90, 1, 0.2]])
    old = book.copy_worksheet(book.active)
    old.title, old.sheet_state, old["C2"] = "old", "hidden", 0.3
    assert [read_book(book, spot=100, rate=0, sheet=name).vol[0] for name in (None, "old")] == [0.2, 0.3]


def test_serials_in_a_1904_workbook():
    book = workbook([["expiry", "K", "iv"], [(dt.date(2026, 4, 3) - dt.date(1904, 1, 1)).days, 100, 0.2]])
    book.epoch = CALENDAR_MAC_1904
    assert read_book(book, spot=100, rate=0, date="2026-03-04").maturity[0] == pytest.approx(30 / 365)


def test_typed_columns(tmp_path):
    table = frame()
    table.assign(date=table.date.dt.to_period("D")).to_parquet(tmp_path / "periods")
    left = table.assign(maturity=table.expiry - table.date)
    left.drop(columns="expiry").to_parquet(tmp_path / "durations")
    subclass = type("Chain", (pd.DataFrame,), {})(table)
    sliced = pa.Table.from_pandas(pd.concat([table] * 2, ignore_index=True)[1:]).slice(41)
    columns = {name: column.to_numpy() for name, column in left.drop(columns="expiry").items()}
    for source in (*tmp_path.iterdir(), left, left.drop(columns="date"), subclass, sliced, columns):
        assert_is_the_chain(sj.read_quotes(source))


def sides(option):
    return dict(zip(("bid", "ask"), option.spread, strict=True))


def yahoo(expiry):
    midnight = (expiry - dt.date(1970, 1, 1)).days * 86400
    lists = {
        f"{kind}s": [
            {"strike": o.strike, **sides(o)} for o in OPTIONS if (o.expiry, o.kind) == (expiry, kind)
        ]
        for kind in ("call", "put")
    }
    return {"expirationDate": midnight, "hasMiniOptions": False, **lists}


QUOTE = {
    "regularMarketPrice": SPOT,
    "regularMarketTime": CLOSE,
    "bid": 1,
    "dividendRate": 7,
    "actions": [{"a": 1}],
}
DOCUMENTS = {
    "cboe": {
        "timestamp": "2026-03-05 01:57:33",
        "data": {
            "options": [{"option": o.symbol, **sides(o), "iv": o.vol} for o in OPTIONS],
            **{
                "symbol": "XYZ",
                "current_price": SPOT,
                "bid": 1,
                "close": 2,
                "last_trade_time": "2026-03-04T16:00:00",
            },
        },
    },
    "yahoo": {
        "optionChain": {
            "result": [
                {
                    "underlyingSymbol": "^XSP",
                    "strikes": [1],
                    "quote": QUOTE,
                    "options": list(map(yahoo, EXPIRIES)),
                }
            ],
            "error": None,
        }
    },
    "by expiry, side by side": {
        "date": "2026-03-04",
        "underlying": {"last": SPOT},
        "chains": {
            str(expiry): [
                {"strike": c.strike, "call": sides(c), "put": sides(p)}
                for c, p in PAIRS
                if c.expiry == expiry
            ]
            for expiry in EXPIRIES
        },
    },
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json(name):
    assert_is_the_chain(read(json.dumps(DOCUMENTS[name], indent=1)))
    assert_is_the_chain(sj.read_quotes(DOCUMENTS[name]))


@pytest.mark.parametrize(
    "spelling",
    ["%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M", "%b %d, %Y %I:%M:%S %p", "%d-%b-%y %H:%M", "%Y-%m-%dT%H:%M"],
)
@pytest.mark.parametrize("stamp", ["2026-03-05 01:57", "2026-03-04 18:15"])
def test_cboe_json_keeps_its_two_zones_in_any_spelling(spelling, stamp):
    def quotes(spelling):
        stamped, traded = (pd.Timestamp(time).strftime(spelling) for time in (stamp, "2026-03-04 13:00"))
        data = {**DOCUMENTS["cboe"]["data"], "last_trade_time": traded}
        return sj.read_quotes({"timestamp": stamped, "data": data})

    expected = OPTIONS[0].years + (3 / 24 / 365 if "18:15" in stamp else 0)
    assert quotes(spelling).maturity.min() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
def test_json_from_pandas(orient):
    text = frame().to_json(
        orient=orient.replace("lines", "records"), lines=orient == "lines", date_format="iso"
    )
    assert_is_the_chain(read(text))


def test_json_from_deribit():
    def summary(o):
        coins = np.divide(o.spread, np.exp(-chains.RATE * o.years) * chains.forward(o.years)).tolist()
        return {
            "instrument_name": f"BTC-{o.expiry:%d%b%y}-{o.strike}-{o.letter}".upper(),
            **{"bid_price": coins[0], "ask_price": coins[1], "last": None, "mark_iv": 100 * o.vol},
            **{"underlying_price": chains.forward(o.years), "underlying_index": f"SYN.BTC-{o.expiry:%d%b%y}"},
            **{"estimated_delivery_price": SPOT, "creation_timestamp": 1772611200000, "interest_rate": 0},
        }

    text = json.dumps({"jsonrpc": "2.0", "result": list(map(summary, OPTIONS)), "usIn": 1772611200000000})
    assert_is_the_chain(read(text, rate=chains.RATE))


def test_a_list_of_records():
    assert_is_the_chain(sj.read_quotes([{"K": c.strike, "T": c.years, "iv": c.vol} for c in CALLS], **MARKET))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "limit of 20 levels"),
        ('{"a":' * 30 + "[{}]" + "}" * 30, "limit of 20 levels"),
        ('[{"strike": 100, "bid"', "not readable JSON.*line 1"),
        ('{"error": "Unauthorized", "code": 401}', "no list of records, only 'error'"),
        (json.dumps([{f"c{i}": 1} for i in range(2001)]), "limit of 2,000 columns"),
    ],
    ids=range(5),
)
def test_bad_json(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_limit_on_rows_leaves_out_titles_and_the_header(monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", len(OPTIONS))
    for source in (io.StringIO("A title\n" + as_csv(stacked())), frame(), frame().to_dict("records")):
        assert_is_the_chain(sj.read_quotes(source))
    with pytest.raises(ValueError, match="limit of 42 rows"):
        read(stacked([*OPTIONS, OPTIONS[0]]))
