"""Predict locally stationary random fields with scikit-learn estimators."""

from . import datasets
from ._estimators.regressors import (
    LocalARRegressor,
    MBLCRegressor,
    MBLLRegressor,
    MFLCRegressor,
    MFLLHRegressor,
    MFLLMRegressor,
)
from ._estimators.window import NSHPWindow
from ._fields import field_to_xy, xy_to_field
from ._gaps import fill_gaps
from ._lazy.predict import predict_field
from ._plots import BandwidthSearchDisplay, FieldPredictionDisplay, InnovationDisplay
from ._selection.compare import compare
from ._selection.one_step import predict_one_step, presar_scorer, press_scorer
from ._selection.search import BandwidthSearchCV
from ._selection.split import NSHPSplit

__version__ = "0.1.0"

__all__ = [
    "BandwidthSearchCV",
    "BandwidthSearchDisplay",
    "FieldPredictionDisplay",
    "InnovationDisplay",
    "LocalARRegressor",
    "MBLCRegressor",
    "MBLLRegressor",
    "MFLCRegressor",
    "MFLLHRegressor",
    "MFLLMRegressor",
    "NSHPSplit",
    "NSHPWindow",
    "compare",
    "datasets",
    "field_to_xy",
    "fill_gaps",
    "predict_field",
    "predict_one_step",
    "presar_scorer",
    "press_scorer",
    "xy_to_field",
]

# A pickle names a class or function by its module, and only this one is here to stay.
for _name in set(__all__) - {"datasets"}:
    globals()[_name].__module__ = __name__
del _name
