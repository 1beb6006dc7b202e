"""Every layout of the same chain gives its true vols, forwards and discount factors."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import svjjax as sj
from tests.quotes import chains
from tests.quotes.chains import (
    CALLS,
    LAYOUTS,
    OPTIONS,
    PAIRS,
    as_csv,
    assert_is_the_chain,
    matrix,
    read,
    stacked,
)

MARKET = {"spot": chains.SPOT, "rate": chains.RATE, "dividend": chains.DIVIDEND}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout):
    rows, arguments = LAYOUTS[layout]
    assert_is_the_chain(read(rows, **arguments))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("heading", "corner"),
    [
        (lambda o: round(o.years, 12), "strike"),
        (lambda o: round(o.years, 12), ""),
        (lambda o: f"T={o.years:.12f}", "K\\T"),
        (lambda o: f"{o.years * 365:.0f}d", "Strike"),
        (lambda o: f"vol_{o.years * 365:.0f}D", "strike"),
        (lambda o: round(o.years * 365), "strike / days"),
        (lambda o: o.expiry, "Expiry"),
        (lambda o: f"{o.expiry:%d/%m/%Y}", ""),
    ],
)
def test_matrix(heading, corner, transposed):
    rows = matrix(heading, corner)
    assert_is_the_chain(
        read(list(zip(*rows, strict=True)) if transposed else rows, date=chains.TODAY, **MARKET)
    )


def test_matrix_of_tenors_and_percent_strikes():
    quotes = read(",1W,3M,1Y6M\n90%,25%,24%,23%\nATM,20%,,21%\n", spot=50, rate=0)
    np.testing.assert_allclose(quotes.maturity, [7 / 365, 7 / 365, 0.25, 1.5, 1.5])
    np.testing.assert_allclose(quotes.strike, [45, 50, 45, 45, 50])
    np.testing.assert_allclose(quotes.vol, [0.25, 0.2, 0.24, 0.23, 0.21])


def test_market_in_title_rows():
    titles = [
        ["# Spot: 2500"],
        ["Rate (%)", 4],
        ["dividend = 0.015"],
        ["Exported", "2026-05-01"],
        ["As of 4 Mar 2026"],
    ]
    assert_is_the_chain(read([*titles, *matrix(lambda option: option.expiry)]))


def test_example():
    quotes = sj.example_quotes("dax")
    assert (len(quotes), quotes.market) == (140, sj.Market(spot=6689.95, rate=0.03))
    assert (quotes.strike[0], quotes.maturity[0], quotes.vol[0], quotes.vol[-1]) == (
        5000,
        0.0472,
        0.5158,
        0.2711,
    )


def test_expiry_in_the_file_name(tmp_path):
    pairs = PAIRS[:7]
    path = tmp_path / "option-chain-XYZ-24-Apr-2026.csv"
    path.write_text(
        as_csv(
            [["BID", "ASK", "STRIKE", "BID", "ASK"], *([*c.spread, c.strike, *p.spread] for c, p in pairs)]
        )
    )
    assert_is_the_chain(sj.read_quotes(path, spot=chains.SPOT, date="2026-03-04"), CALLS[:7])
    with pytest.raises(ValueError, match="expiry="):
        read(path.read_text(), spot=chains.SPOT, date="2026-03-04")
    assert_is_the_chain(
        read(path.read_text(), spot=chains.SPOT, date="2026-03-04", expiry="2026-04-24"), CALLS[:7]
    )


def test_prices_in_coins_with_a_forward_for_each_expiry():
    header = "instrument_name,timestamp,underlying_price,index_price,best_bid_price,best_ask_price,mark_iv"
    rows = [header.split(",")]
    for o in OPTIONS:
        name = f"XYZ-{o.expiry:%d%b%y}-{o.strike}-{o.letter}".upper()
        per_coin = np.exp(-chains.RATE * o.years) * chains.forward(o.years)
        # 08:00 UTC, the hour at which these options expire.
        rows.append(
            [name, 1772611200000, chains.forward(o.years), chains.SPOT, *np.divide(o.spread, per_coin), 1]
        )
    assert_is_the_chain(read(rows, rate=chains.RATE))


@pytest.mark.parametrize(
    "symbol",
    [
        "{o.symbol}",
        "O:{o.symbol}",
        "XYZ   {o.expiry:%y%m%d}{o.letter}0{o.strike}000",
        ".XYZ{o.expiry:%y%m%d}{o.letter}{o.strike}",
        "XYZ US {o.expiry:%m/%d/%y} {o.letter}{o.strike} Index",
        "XYZ {o.expiry:%d%b%y} {o.strike} {o.letter}",
        "XYZ|{o.expiry:%Y%m%d}|{o.strike}.00{o.letter}",
        "XYZ-USD-{o.expiry:%y%m%d}-{o.strike}-{o.letter}",
    ],
)
def test_symbols(symbol):
    rows = [["id", "bid", "ask"], *([symbol.format(o=o), *o.spread] for o in OPTIONS)]
    assert_is_the_chain(read(rows, spot=chains.SPOT, date=chains.TODAY))


def test_an_underlying_price_that_follows_the_expiry_is_a_future():
    rows = [["underlying_price", "T", "strike", "iv"], [101, 0.5, 100, 0.2], [103, 1, 100, 0.2]]
    assert read(rows, rate=0.03).to_frame().forward.tolist() == pytest.approx([101, 103])


def test_calls_and_puts_under_each_other_s_names():
    rows = [["K", "T", "put", "call"], *LAYOUTS["prices"][0][1:]]
    with pytest.warns(sj.InputWarning, match="swapped"):
        assert_is_the_chain(read(rows, spot=chains.SPOT))


def test_mapped_columns():
    rows = [["Tag", "Stand", "Ende", "Basis", "Art", "G", "B"], *stacked()[1:]]
    with pytest.raises(ValueError, match=r"'Basis'.*columns="):
        read(rows)
    columns = {"date": "tag", "spot": "Stand", "expiry": 3, "strike": "Basis", "bid": "G", "ask": "B"}
    assert_is_the_chain(read(rows, columns=columns))
    with pytest.raises(ValueError, match="no column 'Kurs' for the bid"):
        read(rows, columns={**columns, "bid": "Kurs"})
    with pytest.raises(ValueError, match="unknown role 'strik'"):
        read(rows, columns={"strik": "Basis"})


def test_a_mapped_vol_wins_over_prices():
    header, *rows = stacked()
    rows = [[*header, "theirs"], *([*row, 0.5] for row in rows)]
    assert set(read(rows, columns={"vol": "theirs"}, rate=0.04).vol) == {0.5}


@pytest.mark.parametrize("layout", ["stacked", "yfinance", "optionsdx", "puts on the left", "vols"])
@pytest.mark.parametrize("reader", [pd.read_csv, pl.read_csv])
def test_frames(layout, reader):
    rows, arguments = LAYOUTS[layout]
    assert_is_the_chain(sj.read_quotes(reader(io.StringIO(as_csv(rows))), **arguments))


def test_frames_with_typed_dates_and_indexes(tmp_path):
    frame = pd.read_csv(io.StringIO(as_csv(stacked())), parse_dates=["date", "expiry"])
    for source in (
        frame.set_index(["expiry", "strike"]),
        frame.reset_index(),
        frame[::-1],
        pl.from_pandas(frame),
    ):
        assert_is_the_chain(sj.read_quotes(source))
    pivot = pd.read_csv(io.StringIO(as_csv(matrix())), index_col=0).rename_axis(None)
    pivot.to_parquet(tmp_path / "matrix.parquet")
    for source in (pivot, pivot.T, tmp_path / "matrix.parquet"):
        assert_is_the_chain(sj.read_quotes(source, **MARKET))


def test_a_frame_of_quotes_reads_back():
    quotes = read(stacked())
    again = sj.read_quotes(quotes.to_frame())
    assert_is_the_chain(again)
    np.testing.assert_array_equal([again.bid, again.ask], [quotes.bid, quotes.ask])


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "chain.xlsx"
    book.active.append(["Notes on the quotes"])
    sheet = book.create_sheet("Monday")
    for row in stacked():
        sheet.append([None, *row])
    book.save(path)
    assert_is_the_chain(sj.read_quotes(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match=r"'Monday'.*sheet="):
        sj.read_quotes(path)
    assert_is_the_chain(sj.read_quotes(path, sheet="monday"))


def test_parquet_and_archives(tmp_path):
    text = as_csv(stacked())
    pl.read_csv(io.StringIO(text), try_parse_dates=True).write_parquet(tmp_path / "a")
    (tmp_path / "b").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "c", "w") as archive:
        archive.writestr("chain.csv", text)
    for name in "abc":
        assert_is_the_chain(sj.read_quotes(tmp_path / name))
