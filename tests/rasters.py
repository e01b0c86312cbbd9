"""Images as providers write them."""

import warnings

import numpy as np
from rasterio.io import MemoryFile
from rasterio.transform import Affine

# On the central meridian of UTM zone 31, at the equator: 3°E, 0°N.
UTM = {"crs": "EPSG:32631", "transform": Affine(10, 0, 500_000, 0, -10, 0)}


def raster(pixels, names=None, mask=None, tags=None, unit=None, driver="GTiff", **options):
    """A file of rows, columns and perhaps bands."""
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with warnings.catch_warnings(action="ignore"), MemoryFile() as file:
        with file.open(driver=driver, dtype=bands.dtype, **shape, **options) as dataset:
            dataset.write(bands)
            if names:
                dataset.descriptions = names
            if mask is not None:
                dataset.write_mask(mask)
            if unit:
                dataset.units = [unit] * len(bands)
            if tags:
                dataset.update_tags(**tags)
        return file.read()
