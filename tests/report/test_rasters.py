import rasterio
import xarray as xr

from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.report.prediction_files import write_prediction


def test_a_raster_carries_the_caveats_of_its_prediction_and_its_model(workspace, gappy, tmp_path):
    prediction = predict(workspace, gappy.open(), ModelSpec("summer", pi0=0.2, method="clrl"))
    for name in ("a.nc", "a.tif"):
        written = write_prediction(prediction, tmp_path / name)
    with xr.open_dataset(tmp_path / "a.nc") as netcdf, rasterio.open(tmp_path / "a.tif") as tiff:
        assert netcdf.attrs["comment"] == tiff.tags()["comment"]
        lines = netcdf.attrs["comment"].splitlines()
    assert any("π₀" in line for line in lines)
    assert lines == [*prediction.dataset.warnings, *prediction.model.notices(), *written.warnings]


def test_a_raster_names_the_strata_that_it_leaves_out(workspace, toy_hail, tmp_path):
    write_prediction(predict(workspace, toy_hail, ModelSpec("all", 6)), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert "Cannot fit fall, 06–12 UTC" in tiff.tags()["comment"]
