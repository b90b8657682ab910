"""Plots. Each draws on the matplotlib axes `ax`, or on new ones, and returns them."""

import logging

from rmc_lib.support.checks import needs_extra

# On its first import matplotlib may announce its font cache, which would fail a checked notebook.
logging.getLogger("matplotlib.font_manager").addFilter(lambda log: "font cache" not in str(log.msg))

with needs_extra("plot"):
    from rmc_lib.tools.plots.decisions import (
        exercise_boundary,
        exercise_region,
        exercise_times,
        local_loss,
        posterior_sd,
        timing_value,
        uncertainty,
    )
    from rmc_lib.tools.plots.over_time import action, exposure, levels
    from rmc_lib.tools.plots.results import (
        beside_published,
        curves,
        shortfall_against_simulations,
        shortfall_panels,
        shortfalls,
    )
    from rmc_lib.tools.plots.style import use_style

__all__ = [
    "action",
    "beside_published",
    "curves",
    "exercise_boundary",
    "exercise_region",
    "exercise_times",
    "exposure",
    "levels",
    "local_loss",
    "posterior_sd",
    "shortfall_against_simulations",
    "shortfall_panels",
    "shortfalls",
    "timing_value",
    "uncertainty",
    "use_style",
]
