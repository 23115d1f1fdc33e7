from zdsub.ingest.year_split import split_years


def test_a_few_events_over_new_year_make_no_test_year():
    assert split_years({2013: 900, 2014: 800, 2015: 3}) == ([2013], [2014, 2015])
    assert split_years({2014: 800, 2015: 3}) == ([2014, 2015], [])
    assert split_years({2013: 9, 2014: 8, 2015: 7}) == ([2013, 2014], [2015])
