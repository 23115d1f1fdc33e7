"""Hourly ERA5 for a box and some days, from Earthmover's copy or from the Climate Data Store."""

from zdsub.fetch.era5.plan import SOURCES, Era5Plan, plan_era5, usual_source
from zdsub.fetch.era5.variables import VARIABLES

__all__ = ["SOURCES", "VARIABLES", "Era5Plan", "plan_era5", "usual_source"]
