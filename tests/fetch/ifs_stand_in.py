"""A run laid out as ECMWF's open data is, from hourly weather under ERA5's names."""

import json

import eccodes
import numpy as np
import pandas as pd

# ERA5's name, and the level's type and value in GRIB.
SINGLE_LEVEL = {
    "mucape": ("cape", {"paramId": 228235}),
    "cp": ("cp", {"productDefinitionTemplateNumber": 8, "paramId": 143}),
    "tcwv": ("tcwv", {"paramId": 137}),
    "2t": ("t2m", {"paramId": 167}),
}


def message(field, run, step, keys):
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    field = field.sortby("latitude", ascending=False)
    lat, lon = field["latitude"].values, field["longitude"].values % 360
    settings = {
        "centre": 98,
        "tablesVersion": 32,
        "localTablesVersion": 1,
        "typeOfGeneratingProcess": 2,
        "Ni": len(lon),
        "Nj": len(lat),
        "latitudeOfFirstGridPointInDegrees": lat[0],
        "latitudeOfLastGridPointInDegrees": lat[-1],
        "longitudeOfFirstGridPointInDegrees": lon[0],
        "longitudeOfLastGridPointInDegrees": lon[-1],
        "iDirectionIncrementInDegrees": lon[1] - lon[0],
        "jDirectionIncrementInDegrees": lat[0] - lat[1],
        "dataDate": int(f"{run:%Y%m%d}"),
        "dataTime": run.hour * 100,
        **keys,
        "stepRange": f"0-{step}" if "productDefinitionTemplateNumber" in keys else str(step),
        "packingType": "grid_ccsds",
        "bitsPerValue": 24,
    }
    for key, value in settings.items():
        eccodes.codes_set(handle, key, value.item() if isinstance(value, np.generic) else value)
    eccodes.codes_set_values(handle, field.values.astype(float).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def fields_at(weather, run, step):
    """Each field's row of the index, with its values and its keys in GRIB."""
    time = run + pd.Timedelta(hours=step)
    now = weather.sel(valid_time=time)
    for param, (name, keys) in SINGLE_LEVEL.items():
        if name == "cp" and name in weather:  # since the run's start
            hours = slice(run + pd.Timedelta(hours=1), time)
            total = weather["cp"].sel(valid_time=hours).sum("valid_time")
            yield {"levtype": "sfc", "param": param}, total, keys
        elif name in weather:
            yield {"levtype": "sfc", "param": param}, now[name], keys
    for name in (name for name in "tqruv" if name in weather):
        for level in weather["pressure_level"].values.astype(int).tolist():
            if (field := now[name].sel(pressure_level=level)).notnull().all():
                keys = {"typeOfLevel": "isobaricInhPa", "level": level, "shortName": name}
                yield {"levtype": "pl", "levelist": str(level), "param": name}, field, keys


def write_run(folder, weather, run, last_step, dated=None, without=()):
    """Returns the GRIB files. `dated` moves the run to another time. They cover the weather's
    box, whereas the real ones are global.
    """
    run = pd.Timestamp(run)
    dated = pd.Timestamp(dated or run)
    is_short_cut_off = dated.hour % 12 and dated < pd.Timestamp("2026-05-12")
    stream = "scda" if is_short_cut_off else "oper"
    place = folder / f"{dated:%Y%m%d/%H}z/ifs/0p25/{stream}"
    place.mkdir(parents=True, exist_ok=True)
    files = []
    for step in (step for step in range(0, last_step + 1, 3) if step <= 144 or step % 6 == 0):
        content, lines = b"", []
        for row, field, keys in fields_at(weather, run, step):
            if row["param"] not in without:
                part = message(field, dated, step, keys)
                about = {"date": f"{dated:%Y%m%d}", "type": "fc", "step": str(step)}
                lines.append(about | row | {"_offset": len(content), "_length": len(part)})
                content += part
        files.append(place / f"{dated:%Y%m%d%H}0000-{step}h-{stream}-fc.grib2")
        files[-1].write_bytes(content)
        files[-1].with_suffix(".index").write_text("".join(f"{json.dumps(x)}\n" for x in lines))
    return files
