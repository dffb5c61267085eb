"""The real fields that the benchmarks share, all from packages on PyPI."""

from pathlib import Path

import iris_sample_data
import numpy as np
import skimage.data
import xarray as xr
from matplotlib.cbook import get_sample_data


def _iris_variable(file_name, variable):
    with xr.open_dataset(Path(iris_sample_data.path) / file_name) as dataset:
        return dataset[variable].to_numpy()


def _as_floats(fields):
    return {name: np.asarray(field, dtype=float) for name, field in fields.items()}


def real_fields():
    """The five fields on which figures are reported, with NaN at missing cells."""
    return _as_floats(
        {
            "camera": skimage.data.camera()[64:320, 128:384],
            "brick": skimage.data.brick()[:256, :256],
            "elevation": get_sample_data("jacksboro_fault_dem.npz")["elevation"][:256, :256],
            "brightness": _iris_variable("toa_brightness_stereographic.nc", "data"),
            "sea temperature": _iris_variable("ostia_monthly.nc", "surface_temperature")[0],
        }
    )


def further_fields():
    """More fields, so that defaults are not tuned to the five alone."""
    grey = ["moon", "coins", "grass", "gravel", "text", "page", "cell", "clock"]
    colour = ["astronaut", "coffee", "chelsea", "hubble_deep_field"]
    fields = {name: getattr(skimage.data, name)()[-200:, -200:] for name in grey}
    fields |= {name: getattr(skimage.data, name)()[100:300, 100:300, 1] for name in colour}
    fields["topobathy"] = get_sample_data("topobathy.npz")["topo"]
    fields["air temperature"] = _iris_variable("A1B_north_america.nc", "air_temperature")[0]
    return _as_floats(fields)
