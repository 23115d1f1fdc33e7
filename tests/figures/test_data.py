from dataclasses import replace

import pandas as pd

from zdsub.figures.base import Table
from zdsub.figures.data import data_exhibits
from zdsub.report.csv_table import table_csv


def test_gaps_and_losses_are_shown(toy):
    toy.weather = toy.weather.drop_sel(time=toy.weather.time.sel(time="2013-06-10"))
    toy.weather["cape"][0, 0, 0] = float("nan")
    toy.entry["events"]["observed"] = [["2013-06-01", "2013-08-02"], ["2014-06-01", "2014-07-30"]]
    _, build_report, days, gaps, _ = data_exhibits(toy.write().open())
    assert len(days.plots[0]) == 4  # a layer for each state but "Neither"
    assert gaps.texts() == [
        ["2013-06-01", "2013-06-01", "1", "Some voxels missing"],
        ["2013-06-10", "2013-06-10", "1", "Observed, no weather"],
        ["2013-08-01", "2013-08-02", "2", "Observed, no weather"],
        ["2013-08-03", "2014-05-31", "302", "Neither"],
        ["2014-07-31", "2014-07-31", "1", "Weather, not observed"],
    ]
    read, *fates = build_report.rows.query("What == 'Strikes'")["Number"]
    assert read == sum(fates) == len(toy.events)
    assert ["Voxels", "Left out: missing cape", "1", "0.0%"] in build_report.texts()


def test_no_table_is_exported_with_two_columns_of_one_name(toy):
    tables = [each for each in data_exhibits(toy.write().open()) if isinstance(each, Table)]
    own = replace(tables[0], rows=pd.DataFrame({"Source": ["a user's column"]}))
    for table in (*tables, own):
        header = table_csv(table.rows, table.footer).splitlines()[0].split(",")
        assert len(set(header)) == len(header)
