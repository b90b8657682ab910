"""Plots of policies and of results.

A function with an argument `ax` draws on those matplotlib axes, or on new ones, and returns them.
"""

import logging

from rmc_lib.support.exports import exported, needs_extra

# On its first import matplotlib may announce its font cache, which would fail a checked notebook.
logging.getLogger("matplotlib.font_manager").addFilter(lambda log: "font cache" not in str(log.msg))

with needs_extra("plot"):
    from rmc_lib.tools.plots.decisions import exercise_boundary as exercise_boundary
    from rmc_lib.tools.plots.decisions import exercise_region as exercise_region
    from rmc_lib.tools.plots.decisions import exercise_times as exercise_times
    from rmc_lib.tools.plots.decisions import local_loss as local_loss
    from rmc_lib.tools.plots.decisions import posterior_sd as posterior_sd
    from rmc_lib.tools.plots.decisions import timing_value as timing_value
    from rmc_lib.tools.plots.decisions import uncertainty as uncertainty
    from rmc_lib.tools.plots.over_time import action as action
    from rmc_lib.tools.plots.over_time import exposure as exposure
    from rmc_lib.tools.plots.over_time import levels as levels
    from rmc_lib.tools.plots.results import beside_published as beside_published
    from rmc_lib.tools.plots.results import curves as curves
    from rmc_lib.tools.plots.results import (
        shortfall_against_simulations as shortfall_against_simulations,
    )
    from rmc_lib.tools.plots.results import shortfall_panels as shortfall_panels
    from rmc_lib.tools.plots.results import shortfalls as shortfalls
    from rmc_lib.tools.plots.style import use_style as use_style

__all__ = exported(globals())
