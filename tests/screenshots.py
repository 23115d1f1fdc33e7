"""`make screenshots`: the pictures in docs/images, from the simulated demo."""

import io
import re
from tempfile import TemporaryDirectory

from PIL import Image

from tests.browser_support import ROOT, Visit, chromium, serving
from tests.notebook.gallery import NOTEBOOKS, execute, pictures

IMAGES = ROOT / "docs" / "images"
VIEWS = {
    "prediction": {"method": "wclrl"},
    "outlook": {"date": "2015-06-27", "height": 1150},
    "sites": {"site": "Toulouse"},
    "strikes": {"season": "all", "period": "all"},
    "model": {"splines": "cape"},
}


def main():
    IMAGES.mkdir(exist_ok=True)
    with serving(ZDSUB_CATALOG=ROOT / "data_catalog.yaml") as server, chromium() as browser:
        for page, query in VIEWS.items():
            tab = Visit(browser, server.url, dataset="france-demo", page=page, **query).settle()
            if page == "prediction":  # a second row in the table
                tab.choose("Method", re.compile("^pl:"))
                tab.settle().page.mouse.click(1000, 90)  # on nothing
            path = IMAGES / f"{page}.png"
            tab.screenshot(path)
            Image.open(path).save(path, optimize=True)
            tab.close()
    draw_gallery()


def draw_gallery():
    for notebook in NOTEBOOKS:
        with TemporaryDirectory() as folder:
            picture = Image.open(io.BytesIO(pictures(execute(notebook, folder))[-1]))
        picture.thumbnail((900, 700))
        picture.save(IMAGES / f"gallery-{notebook.stem}.png", optimize=True)


if __name__ == "__main__":
    main()
