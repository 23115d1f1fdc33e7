import os

import pytest

from zdsub.uploads import receiving
from zdsub.voxels.uploads_folder import uploads_folder

pytestmark = pytest.mark.usefixtures("own_home")


def stored():
    return sorted(path.name for path in uploads_folder().glob("*/*"))


def test_only_old_unfinished_uploads_are_swept():
    old, recent, added, hidden = folders = [uploads_folder() / (digit * 32) for digit in "abcd"]
    for folder in folders:
        folder.mkdir(parents=True)
    (added / "data_catalog.yaml").touch()
    (hidden / "names.json").touch()  # its catalog was renamed
    for folder in (old, added, hidden):
        os.utime(folder, (0, 0))
    receiving.remove_abandoned()
    assert sorted(uploads_folder().iterdir()) == [recent, added, hidden]


def test_messages_lose_folders_but_keep_units_and_dates():
    kept = "J/kg, m / s, Europe/Paris, '%d/%m/%Y', a.zip/b/c.csv, 14/07/2015"
    text = f"{kept}: '/srv/data/weather-000001' in {uploads_folder()}/x"
    assert receiving.hide_server_paths(text, {"weather-000001": "a.nc"}) == f"{kept}: 'a.nc' in x"
    later = "events-000001, added-85f1c78e/events-000002"
    names = {"events-000001": "a.csv", "events-000002": "b.csv"}
    assert receiving.hide_server_paths(later, names) == "a.csv, b.csv"
